import { frozenThenable } from '../errors/running.js'
import { isThenable } from '../scope/disposal.js'
import { ABSENT, DONE, type ScopeState } from '../scope/state.js'
import type { Frame, Store } from './getter.js'

/** A build that can stop to wait. It gives the instance or a `Pending`, and goes on from `resumed` if given one. */
export type Resumable = (owner: ScopeState, frame: Frame | undefined, resumed?: Pending) => unknown

/** What all builds of one asynchronous node share. */
export interface Job {
  readonly name: string
  readonly store: Store | undefined
  build: Resumable
}

type Settle = typeof fulfil

const adopt: Settle = (_name, resolve, value) => resolve(value)

/**
 * A build that is waiting. The instance travels in this, not in a promise: a thenable one is then never awaited, and
 * a chain of consumers goes on without a promise for each.
 */
export class Pending {
  /** Where the build goes on, its variables, and what it waited for. */
  step = 0
  saved: readonly unknown[] | undefined = undefined
  received: unknown = undefined
  private state: 'waiting' | 'made' | 'failed' = 'waiting'
  private result: unknown = undefined
  /** The build that started this one. Any other waits on the promise, which keeps it in its own async context. */
  private consumer: Pending | undefined = undefined
  private listener: (() => void) | undefined = undefined
  #settled: Promise<void> | undefined = undefined
  private announce: (() => void) | undefined = undefined

  constructor(
    private readonly job: Job,
    private readonly owner: ScopeState,
    private readonly frame: Frame | undefined,
  ) {
    job.store?.write(owner, frame, this)
    owner.hold()
  }

  /** Never rejects. */
  get settled(): Promise<void> {
    if (this.state !== 'waiting') return DONE
    this.#settled ??= new Promise((resolve) => {
      this.announce = resolve
    })
    return this.#settled
  }

  /** A promise of what `use` makes of the instance, for a consumer in `scope`. */
  map(scope: ScopeState, use: (instance: unknown) => unknown, settle: Settle = adopt): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const listener = (): void => {
        try {
          settle(this.job.name, resolve, use(this.take(scope)))
        } catch (error) {
          reject(error)
        }
      }
      if (this.#unclaimed) this.listener = listener
      else void this.settled.then(listener)
    })
  }

  get #unclaimed(): boolean {
    return this.consumer === undefined && this.listener === undefined && this.#settled === undefined
  }

  /** The instance, for a consumer in `scope`, once `settled` has. */
  take(scope: ScopeState): unknown {
    if (this.state === 'failed') throw this.result
    if (!scope.open) throw scope.endedError(this.job.name)
    return this.result
  }

  /** Stops until a dependency is made. */
  after(dependency: Pending, step: number, saved: readonly unknown[] | undefined): this {
    this.step = step
    this.saved = saved
    if (dependency.#unclaimed) dependency.consumer = this
    else void dependency.settled.then(() => Pending.#resumeChain(this, dependency))
    return this
  }

  /** Stops until a factory's or a callback's promise settles. */
  until(work: unknown, step: number, saved: readonly unknown[] | undefined): this {
    this.step = step
    this.saved = saved
    Promise.resolve(work).then(
      (value) => {
        this.received = value
        Pending.#resumeChain(this, undefined)
      },
      (error: unknown) => {
        this.#settle('failed', error)
        Pending.#resumeChain(this.consumer, this)
      },
    )
    return this
  }

  static #resumeChain(first: Pending | undefined, dependency: Pending | undefined): void {
    for (let next = first, done = dependency; next !== undefined; done = next, next = next.consumer) {
      const { job, owner, frame } = next
      try {
        if (done !== undefined) next.received = done.take(owner)
        const result = job.build(owner, frame, next)
        if (result === next) return
        if (!owner.open) throw owner.endedError(job.name)
        next.#settle('made', result)
      } catch (error) {
        next.#settle('failed', error)
      }
    }
  }

  /** A failure leaves the place empty, so that the next resolve tries again. */
  #settle(state: 'made' | 'failed', result: unknown): void {
    this.job.store?.write(this.owner, this.frame, state === 'made' ? result : ABSENT)
    this.state = state
    this.result = result
    this.announce?.()
    this.listener?.()
    this.owner.release()
  }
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
