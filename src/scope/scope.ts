import type { Dependency, Resolved } from '../declare/dependencies.js'
import type { InstanceOf, Key } from '../declare/keys.js'
import type { Module } from '../declare/module.js'
import type { ScopeKind } from '../declare/scope-kinds.js'

/** The options of `runInScope`. */
export interface RunOptions {
  /** The work sees what this module sees. Default: the root module, or what the enclosing scope sees. */
  readonly module?: Module | undefined
  /**
   * Gives the milliseconds to wait before failed work runs again in a new scope, or `false`. The first attempt is 1. It
   * is not asked once any commit of the attempt has succeeded, or if an outcome is unknown.
   */
  readonly retry?: ((error: unknown, attempt: number) => number | false) | undefined
}

/** Owns the instances made for one request, job or part of one, and disposes them when it ends. */
export interface Scope extends AsyncDisposable {
  /**
   * How the work stands. It is `'failed'` as soon as nothing more can commit, and `'succeeded'` once the work is stored
   * and no commit follows by itself. It is still `'open'` during a commit, after a `commit()` by hand, and while a
   * response streams.
   * @example if (scope.status === 'failed') log.warn('Nothing more will be stored.')
   */
  readonly status: 'open' | 'succeeded' | 'failed'
  /**
   * Gives the instance, and makes it first if need be. An error from a constructor or factory is thrown as it is. It
   * throws `FST_SCOPES_ASYNC` if it would have to wait, and `FST_SCOPES_ENDED` once the scope has ended.
   *
   * Boot cannot check this call, so prefer to inject the service.
   * @example const orders = request.scope.resolve(Orders)
   */
  resolve<D extends Dependency>(dependency: D): Resolved<D>
  /**
   * Like `resolve`, but waits for asynchronous factories and `onCreateAsync`. It rejects with their error, and the next
   * call tries again.
   * @example const queue = await scope.resolveAsync(Queue)
   */
  resolveAsync<D extends Dependency>(dependency: D): Promise<Resolved<D>>
  /**
   * Gives this scope, and the scopes and units of work inside it, the value of a `.supplied()` key. It throws
   * `FST_SCOPES_INVALID_SUPPLY` if the key is not bound that way, or if this scope has another value for it already.
   * @example
   * app.addHook('preHandler', async (request) => request.scope.supply(CurrentUser, await authenticate(request)))
   */
  supply<K extends Key>(key: K, value: InstanceOf<K>): void
  /**
   * Opens a nested scope, to dispose some services sooner. It shares this one's per-request services, and ends with it
   * at the latest. What it has of its own to commit is rolled back unless you call its `commit()`. For a separate
   * transaction, use `runInScope`. It throws `FST_SCOPES_ENDED` once this scope has ended.
   * @example
   * await using batch = scope.createScope()
   * await batch.resolve(Report).send()
   * await batch.commit()
   */
  createScope(kind?: ScopeKind): Scope
  /**
   * Runs a unit of work: a part of this request or job that has its own per-request services, and so its own
   * transaction. If `work` succeeds, the unit commits and the promise gives the result. That stays stored, whatever the
   * request answers later, so reply only after it.
   *
   * If `work` or a commit throws, the unit rolls back and the promise rejects, unless `retry` has it run again. After
   * `unit.fail()` it rolls back, and the promise still gives the result.
   * @example const order = await request.scope.runInScope((unit) => unit.resolve(Orders).place(input))
   */
  runInScope<T>(work: (scope: Scope) => T, options?: RunOptions): Promise<Awaited<T>>
  /**
   * Joins the scope that has this key, such as a tenant's, and holds it open until this request, job or unit ends. A
   * job needs this, since it has no request to take the key from. It throws if the key is invalid, if the work is in
   * another scope of that kind already, or if all `max` of them are in use.
   * @example scope.enter(Tenant, 'acme')
   */
  enter(kind: ScopeKind, key: string): void
  /**
   * Keeps the scope's services alive until `work` settles. Neither the response nor the commit waits for it, so work
   * that writes needs `runInScope`. A rejection is logged, and does not fail the request. It throws `FST_SCOPES_ENDED`
   * once the scope has ended.
   * @example request.scope.waitUntil(request.scope.runInScope((unit) => unit.resolve(Audit).record('viewed')))
   */
  waitUntil(work: PromiseLike<unknown>): void
  /**
   * Pins a callback to this scope, so that `current` finds this scope in it, whichever emitter, pool or batcher calls
   * it. The callback's result or error passes through. This does not keep the scope open: once that has ended,
   * `current` throws in the callback.
   * @example emitter.once('paid', request.scope.wrap(() => notifier.thankCustomer()))
   */
  wrap<This, Args extends unknown[], Result>(
    fn: (this: This, ...args: Args) => Result,
  ): (this: This, ...args: Args) => Result
  /**
   * Commits now what has not committed yet. Requests and `runInScope` do so by themselves, so this is mainly for a
   * scope from `createScope`. An instance commits only once, so a later write to it is not stored.
   *
   * It rejects if the work has failed already, or with the error of an `onCommit`. Nothing more commits after that.
   * @example
   * await using scope = container.createScope()
   * await scope.resolve(Orders).place(input)
   * await scope.commit()
   */
  commit(): Promise<void>
  /**
   * Runs `fn` once the request, job or unit of work has committed, or straight away if it has succeeded already. Use it
   * for what cannot be rolled back, such as mail. It keeps the services alive, and does not delay the response.
   *
   * `fn` never runs if the work fails first, or if its outcome is unknown. An error from `fn` is only logged.
   * @example request.scope.afterCommit(() => mailer.send('Your order is placed.'))
   */
  afterCommit(fn: () => unknown): void
  /**
   * Marks the work as failed without throwing. What has not committed rolls back, in units of work that are running
   * too, and `commit()` rejects from then on. The response, or the job's result, is left as it is.
   * @example if (result.errors.length > 0) request.scope.fail(result.errors[0])
   */
  fail(reason?: unknown): void
  /**
   * Ends a scope from `createScope`, as `await using` does. It waits for `waitUntil` work, rolls back what has not
   * committed, and disposes each instance, newest first. If any of that throws, the rest still runs, and the first call
   * rejects with `FST_SCOPES_DISPOSAL_FAILED`.
   * @example
   * const batch = scope.createScope()
   * await batch.resolve(Report).send().finally(() => batch.dispose())
   */
  dispose(): Promise<void>
}
