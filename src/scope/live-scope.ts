import type { FastifyBaseLogger } from 'fastify'
import { REPLY, REQUEST } from '../declare/built-ins.js'
import type { Dependency, Resolved } from '../declare/dependencies.js'
import { type Key, nameOf } from '../declare/keys.js'
import { ScopeKind } from '../declare/scope-kinds.js'
import { closed, ended, failedByHand, logs, notSuppliable, suppliedTwice } from '../errors/running.js'
import { invalidOption } from '../errors/wiring.js'
import { DONE } from '../util/promises.js'
import { opened, publish } from './diagnostics.js'
import { dispose } from './disposal.js'
import { enclosing } from './keyed.js'
import type { RunOptions, Scope } from './scope.js'
import {
  callIn,
  Details,
  type Host,
  NO_SLOTS,
  ownHost,
  type ScopeState,
  type ScopeWork,
  type Supplied,
  type TrackedInstance,
  type View,
  workOf,
} from './state.js'
import { addAfterCommit } from './work/after-commit.js'
import { holdFor } from './work/background.js'
import { commitByHand } from './work/commit.js'
import { checkRun, withRetry } from './work/retry.js'
import { runUnit } from './work/run.js'
import { failUnits, statusOf } from './work/status.js'
import { checkFail } from './work/unstored.js'

function checkFunction(method: string, fn: unknown): void {
  if (typeof fn !== 'function') throw invalidOption(`The argument of ${method}()`, 'a function')
}

const isSuppliable = (scope: ScopeState, key: Key): boolean =>
  key === REQUEST || key === REPLY ? scope.unit?.host === undefined : scope.view.runtime.suppliable.has(key)

/** It stands apart from `supply`, which V8 inlines only while that is short. */
function checkSupply(scope: ScopeState, key: Key, value: unknown): void {
  if (!scope.open) throw scope.endedError(nameOf(key))
  if (!isSuppliable(scope, key)) throw notSuppliable(nameOf(key))
  for (let next = scope.supplied; next !== undefined; next = next.next) {
    if (next.key === key && !Object.is(next.value, value)) throw suppliedTwice(nameOf(key))
  }
}

/** The one implementation of a scope. */
export class LiveScope implements ScopeState {
  open = true
  slots: unknown[] = NO_SLOTS
  tracked: TrackedInstance | undefined = undefined
  work: ScopeWork | undefined = undefined
  ending: Promise<void> | undefined = undefined
  supplied: Supplied | undefined = undefined
  details: Details | undefined = undefined
  holds = 0
  newestChild: ScopeState | undefined = undefined
  older: ScopeState | undefined = undefined
  newer: ScopeState | undefined = undefined
  unit: ScopeState | undefined = undefined

  /** On its own this makes a scope that is in no other, as the root is. */
  constructor(
    public view: View,
    readonly parent: ScopeState | undefined,
    readonly host: Host | undefined,
  ) {}

  /** Opens the scope of a request, a job or a unit of work. */
  static openUnit(view: View, parent: ScopeState, host: Host | undefined, work?: ScopeWork): LiveScope {
    const scope = new LiveScope(view, parent, host)
    scope.work = work
    scope.unit = scope
    return scope.joinParent(parent)
  }

  openChild(kind: ScopeKind | undefined): LiveScope {
    const child = new LiveScope(this.view, this, undefined)
    if (kind === undefined || !kind.keyed) child.unit = this.unit ?? child
    if (kind !== undefined) child.ensureDetails().kind = kind
    return child.joinParent(this)
  }

  private joinParent(parent: ScopeState): this {
    if (parent.open === false) throw parent.endedError('a new scope')
    const older = parent.newestChild
    if (older !== undefined) older.newer = this
    this.older = older
    parent.newestChild = this
    if (opened.hasSubscribers) publish(opened, this)
    return this
  }

  ensureDetails(): Details {
    this.details ??= new Details()
    return this.details
  }

  get logger(): FastifyBaseLogger {
    return this.unit?.host?.request.log ?? this.view.runtime.logger
  }

  get status(): Scope['status'] {
    return statusOf(this)
  }

  get children(): ScopeState[] {
    const children: ScopeState[] = []
    for (let child = this.newestChild; child !== undefined; child = child.older) children.push(child)
    return children
  }

  endedError(name: string): Error {
    return this.view.runtime.root.open
      ? ended(name, this.unit?.details?.hook, this.unit?.host !== undefined)
      : closed(name)
  }

  resolve<D extends Dependency>(dependency: D): Resolved<D> {
    return this.view.resolve(this, dependency) as Resolved<D>
  }

  resolveAsync<D extends Dependency>(dependency: D): Promise<Resolved<D>> {
    return this.view.resolveAsync(this, dependency) as Promise<Resolved<D>>
  }

  supply(key: Key, value: unknown): void {
    const isPlain = this.open === true && this.supplied === undefined && isSuppliable(this, key)
    if (!isPlain) checkSupply(this, key, value)
    this.supplied = { key, value, next: this.supplied }
  }

  createScope(kind?: ScopeKind): LiveScope {
    if (kind !== undefined && (!(kind instanceof ScopeKind) || kind.keyed)) {
      throw invalidOption(
        'The kind for createScope()',
        'from defineScope() without a key; enter() takes keyed ones',
        kind,
      )
    }
    if (kind?.options.within !== undefined) enclosing(this, kind.options.within)
    return this.openChild(kind)
  }

  async runInScope<T>(work: (scope: Scope) => T, options?: RunOptions): Promise<Awaited<T>> {
    checkRun(work, options)
    const view = options?.module === undefined ? this.view : this.view.of(options.module)
    const host = this.unit?.host
    const open = (): ScopeState => LiveScope.openUnit(view, this, host)
    const fn: (scope: ScopeState) => T | Promise<Awaited<T>> = host?.wrapUnit(work) ?? work
    const run = (scope: ScopeState): Promise<Awaited<T>> => runUnit(scope, fn) as Promise<Awaited<T>>
    return await (options?.retry ? withRetry(open, run, options.retry, this) : run(open()))
  }

  enter(kind: ScopeKind, key: string): void {
    if (!(kind instanceof ScopeKind && kind.keyed)) {
      throw invalidOption('The kind for enter()', 'one that has a key', kind)
    }
    this.view.runtime.keyed.enter(this, kind, key)
  }

  waitUntil(work: PromiseLike<unknown>): void {
    if (!this.open) throw this.endedError('waitUntil()')
    if (typeof work?.then !== 'function') throw invalidOption('The argument of waitUntil()', 'a promise')
    const failed = (error: unknown): void => {
      workOf(this).noteError(error)
      this.logger.error({ err: error }, logs.background)
    }
    holdFor(this, Promise.resolve(work).then(undefined, failed))
  }

  wrap<This, Args extends unknown[], Result>(
    fn: (this: This, ...args: Args) => Result,
  ): (this: This, ...args: Args) => Result {
    checkFunction('wrap', fn)
    const { runtime } = this.view
    const inProgress = { scope: this }
    return function (...args) {
      return callIn(runtime, inProgress, fn, this, args) as Result
    }
  }

  hold(): void {
    if (this.unit !== undefined) this.unit.holds++
  }

  release(): void {
    if (this.unit !== undefined && --this.unit.holds === 0) this.unit.host?.holdsReleased()
  }

  commit(): Promise<void> {
    return commitByHand(this) ?? DONE
  }

  afterCommit(fn: () => unknown): void {
    if (!this.open) throw this.endedError('afterCommit()')
    checkFunction('afterCommit', fn)
    addAfterCommit(this, fn)
  }

  fail(reason: unknown = failedByHand()): void {
    checkFail(this)
    workOf(this).refused(reason)
    failUnits(this, reason)
    ownHost(this)?.workRefused()
  }

  dispose(): Promise<void> {
    return dispose(this) ?? DONE
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.dispose()
  }
}
