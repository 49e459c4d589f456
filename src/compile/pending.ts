import { frozenThenable } from '../errors/running.js'
import { isThenable } from '../scope/disposal.js'
import { ABSENT, DONE, type ScopeState } from '../scope/state.js'
import type { Frame, Store } from './getter.js'

export type AsyncBuild = (owner: ScopeState, frame: Frame | undefined, pending: Pending) => Promise<void>

/** An instance being made. It travels beside its promise, not in it, so that a thenable instance is never awaited. */
export class Pending {
  /** Never rejects. */
  settled: Promise<void> = DONE
  state: 'starting' | 'waiting' | 'made' | 'failed' = 'starting'
  result: unknown

  constructor(
    private readonly name: string,
    private readonly owner: ScopeState,
    private readonly frame: Frame | undefined,
    private readonly store: Store | undefined,
  ) {}

  succeed(value: unknown): void {
    if (this.owner.open) this.#settle('made', value, value)
    else this.fail(this.owner.endedError(this.name))
  }

  /** The place is left empty, so that the next resolve tries again. */
  fail(error: unknown): void {
    this.#settle('failed', error, ABSENT)
  }

  /** The instance, for a consumer in `scope`, once `settled` has. */
  take(scope: ScopeState): unknown {
    if (this.state === 'failed') throw this.result
    if (!scope.open) throw scope.endedError(this.name)
    return this.result
  }

  #settle(state: 'made' | 'failed', result: unknown, stored: unknown): void {
    const held = this.state === 'waiting'
    this.state = state
    this.result = result
    this.store?.write(this.owner, this.frame, stored)
    if (held) this.owner.release()
  }
}

/** Starts an asynchronous build. If it had nothing to wait for, this gives the instance itself. */
export function launch(name: string, build: AsyncBuild, owner: ScopeState, frame?: Frame, store?: Store): unknown {
  const pending = new Pending(name, owner, frame, store)
  pending.settled = build(owner, frame, pending)
  if (pending.state !== 'starting') return pending.take(owner)
  pending.state = 'waiting'
  store?.write(owner, frame, pending)
  owner.hold()
  return pending
}

/** Fulfils a promise with an instance. A promise adopts a thenable, so `then` is hidden for that one moment. */
export function fulfil(name: string, resolve: (value: unknown) => void, value: unknown): void {
  if (!isThenable(value)) {
    resolve(value)
    return
  }
  const own = Object.getOwnPropertyDescriptor(value, 'then')
  if (!Reflect.defineProperty(value, 'then', { value: undefined, configurable: true })) throw frozenThenable(name)
  resolve(value)
  if (own === undefined) Reflect.deleteProperty(value, 'then')
  else Object.defineProperty(value, 'then', own)
}
