import { frozenThenable } from '../errors/running.js'
import type { PlanNode } from '../graph/node.js'
import { CallbackResource, refuseLostResources } from '../scope/callback-resource.js'
import { discardParts } from '../scope/discard.js'
import { ABSENT, type ScopeState, type TrackedInstance } from '../scope/state.js'
import { asPromise, isThenable, type Waiter } from '../util/promises.js'
import type { Frame, Parts, Store } from './contracts.js'

/** What all builds by one function share. */
export interface Routine {
  readonly name: string
  /** What it builds, unless it only waits for another build. */
  readonly node?: PlanNode
  /** For each place where it may wait: the stores of the shared instances that it is then in the middle of. */
  readonly claims: (readonly Store[])[]
  /** Gives the instance, or `resumed` if it has to wait again. */
  build(scope: ScopeState, frame: Frame | undefined, parts: Parts | undefined, resumed: Pending): unknown
}

/**
 * A build that is waiting. The instance travels in this, not in a promise, so a thenable one is never awaited.
 *
 * While it waits, it stands in the place of each shared instance that it has begun. Another build that finds it there
 * sleeps until it has moved on, and looks again.
 */
export class Pending implements Waiter {
  /** Where the build goes on, its variables, the disposables made for it so far, and what it waited for. */
  step = 0
  saved: readonly unknown[] | undefined = undefined
  newestPart: TrackedInstance | undefined = undefined
  received: unknown = undefined
  /** Whoever started it. */
  waiter: Waiter | undefined = undefined
  isOver = false
  private failure: { readonly error: unknown } | undefined = undefined
  private sleepers: (() => void)[] | undefined = undefined

  constructor(
    private readonly routine: Routine,
    readonly scope: ScopeState,
    private readonly frame: Frame | undefined,
    private readonly parts: Parts | undefined,
  ) {
    scope.hold()
  }

  /** A build that gives what `maker` puts into `store`. */
  static behind(maker: Pending, name: string, store: Store, owner: ScopeState, frame: Frame | undefined): Pending {
    const sleep = (build: Pending): Pending => build.wait(maker.moved(), 1, undefined, undefined)
    const look: Routine['build'] = (_scope, _frame, _parts, build) => {
      const found = store.read(owner, frame)
      if (found === maker) return sleep(build)
      if (found !== ABSENT && !(found instanceof Pending)) return found
      throw maker.failure === undefined ? owner.endedError(name) : maker.failure.error
    }
    return sleep(new Pending({ name, claims: [], build: look }, owner, frame, undefined))
  }

  /** Stops until a dependency is made, or until a factory's or a callback's promise settles. */
  wait(
    awaited: unknown,
    step: number,
    saved: readonly unknown[] | undefined,
    newestPart: TrackedInstance | undefined,
  ): this {
    if (awaited instanceof Pending || awaited instanceof CallbackResource) awaited.waiter = this
    else asPromise(awaited).then(this.made.bind(this), this.failed.bind(this))
    this.step = step
    this.saved = saved
    this.newestPart = newestPart
    return this
  }

  /** What it waited for has come. */
  made(received: unknown): void {
    const { routine, scope } = this
    let result: unknown
    this.received = received
    try {
      result = routine.build(scope, this.frame, this.parts, this)
      if (result !== this && scope.open === false) throw scope.endedError(routine.name)
      // A resource may have ended while a later dependency was being made.
      if (scope.view.runtime.hasLostResource === true && result !== this && routine.node)
        refuseLostResources(scope, routine.node)
    } catch (error) {
      // The function has discarded its parts itself.
      this.newestPart = undefined
      this.failed(error)
      return
    }
    if (this.sleepers !== undefined) this.wakeSleepers()
    if (result === this) return
    this.isOver = true
    this.waiter?.made(result)
    scope.release()
  }

  /** A failure leaves each place empty, so that the next resolve tries again. */
  failed(error: unknown): void {
    const { routine, scope, frame, newestPart } = this
    this.isOver = true
    this.failure = { error }
    for (const store of routine.claims[this.step] ?? []) {
      const owner = store.ownerFor(scope)
      if (store.read(owner, frame) === this) store.write(owner, frame, ABSENT)
    }
    if (newestPart !== undefined) discardParts(newestPart, error)
    this.wakeSleepers()
    this.waiter?.failed(error)
    scope.release()
  }

  /** A promise, so that each sleeper goes on in its own asynchronous context. */
  private moved(): Promise<void> {
    return new Promise((wake) => {
      this.sleepers ??= []
      this.sleepers.push(wake)
    })
  }

  private wakeSleepers(): void {
    for (const wake of this.sleepers ?? []) wake()
    this.sleepers = undefined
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
