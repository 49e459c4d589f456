import type { Dependency, Resolved } from '../declare/dependencies.js'
import type { InstanceOf, Key } from '../declare/keys.js'
import type { Module } from '../declare/module.js'
import type { ScopeKind } from '../declare/scope-kinds.js'

export interface RunOptions {
  /** The work sees what this module sees. Default: the root module, or what the enclosing scope sees. */
  readonly module?: Module | undefined
  /** Gives the milliseconds to wait before the work runs again in a new scope, or `false`. The first attempt is 1. */
  readonly retry?: ((error: unknown, attempt: number) => number | false) | undefined
}

/** Owns the instances made for one request, job or part of one, and disposes them when it ends. */
export interface Scope extends AsyncDisposable {
  /**
   * `'failed'` as soon as nothing more can commit, and `'succeeded'` once the work is stored and no commit follows by
   * itself. It is still `'open'` during a commit, after a `commit()` by hand, and while a response streams.
   */
  readonly status: 'open' | 'succeeded' | 'failed'
  /** Throws if part of the graph is asynchronous and not yet made. */
  resolve<D extends Dependency>(dependency: D): Resolved<D>
  /** Waits for the asynchronous parts of the graph. */
  resolveAsync<D extends Dependency>(dependency: D): Promise<Resolved<D>>
  /** Gives this scope, and those nested in it, the value of a `.supplied()` key. */
  supply<K extends Key>(key: K, value: InstanceOf<K>): void
  /** Opens a nested scope, which shares this one's per-request services and ends with it at the latest. */
  createScope(kind?: ScopeKind): Scope
  /**
   * Runs a unit of work inside this request or job. It has per-request services of its own, and commits before the
   * promise settles.
   * @example const order = await request.scope.runInScope((unit) => unit.resolve(Orders).place(input))
   */
  runInScope<T>(work: (scope: Scope) => T, options?: RunOptions): Promise<Awaited<T>>
  /** Joins the keyed scope (a tenant's, say) with this key, and holds it open until this request or job ends. */
  enter(kind: ScopeKind, key: string): void
  /** Keeps the scope open until `work` settles. A rejection is logged. */
  waitUntil(work: PromiseLike<unknown>): void
  /** Pins a callback to this scope: `current` finds this scope in it, whoever calls it. */
  wrap<This, Args extends unknown[], Result>(
    fn: (this: This, ...args: Args) => Result,
  ): (this: This, ...args: Args) => Result
  /** Runs each `onCommit` that has not run yet, newest instance first. It rejects if the work has failed. */
  commit(): Promise<void>
  /** Runs `fn` once every commit has succeeded. It keeps the scope open, and its failure is logged. */
  afterCommit(fn: () => unknown): void
  /** Marks the work as failed, so that nothing more commits. The response, or the job's result, is left alone. */
  fail(reason?: unknown): void
  /** Waits for `waitUntil` work, rolls back what has not committed, then disposes each instance, newest first. */
  dispose(): Promise<void>
}
