import type { FastifyBaseLogger } from 'fastify'
import type { Dependency, Resolved } from '../declare/dependencies.js'
import type { Key } from '../declare/keys.js'
import type { ScopeKind } from '../declare/scope-kinds.js'
import type { Description } from '../graph/describe/describe.js'
import type { GraphOptions } from '../graph/options.js'
import type { RunOptions, Scope } from '../scope/scope.js'

/** The options of `createContainer`, which the plugin takes too. */
export interface ContainerOptions extends GraphOptions {
  /** How many asynchronous singletons boot makes side by side, where none needs the other. Default: 1. */
  readonly startConcurrency?: number | undefined
  /** Milliseconds that closing waits for running requests and jobs. Default: 10,000. */
  readonly closeTimeout?: number | undefined
  /** Milliseconds that closing waits for any one disposer or stop hook before it moves on. Default: no limit. */
  readonly disposeTimeout?: number | undefined
  /** What `LOGGER` gives outside a request. Default: the application's; without one, warnings go to the console. */
  readonly logger?: FastifyBaseLogger | undefined
}

/** How many scopes are open. */
export interface ScopeCounts {
  readonly total: number
  /** By "request", "job", "unit", "nested", or the name of a kind from `defineScope`. Kinds with none are left out. */
  readonly byKind: Readonly<Record<string, number>>
}

/** Holds an application's checked bindings and its singletons, and runs its jobs. It sees what the root module sees. */
export interface Container extends AsyncDisposable {
  /**
   * Gives a singleton, a value, or a transient that needs no scope. It throws `FST_SCOPES_NO_SCOPE` for a request's
   * service or a transient that has a disposer: use `runInScope` for those. It throws `FST_SCOPES_ASYNC` if it would
   * have to wait, and `FST_SCOPES_ENDED` once the container has closed.
   * @example const cache = app.container.resolve(Cache)
   */
  resolve<D extends Dependency>(dependency: D): Resolved<D>
  /**
   * Like `resolve`, but waits for asynchronous factories and `onCreateAsync`. It rejects with their error, and the next
   * call tries again.
   * @example const queue = await container.resolveAsync(Queue)
   */
  resolveAsync<D extends Dependency>(dependency: D): Promise<Resolved<D>>
  /**
   * Says whether the root module sees a binding of `key`, and makes nothing. It gives `false` for a key that another
   * module binds and does not export.
   * @example if (container.has(Cache)) container.resolve(Cache).clear()
   */
  has(key: Key): boolean
  /**
   * Gives the modules, bindings, routes and warnings as plain data. It makes nothing, and holds names but never values.
   * @example for (const { name, lifetime } of container.describe().bindings) console.log(name, lifetime)
   */
  describe(): Description
  /**
   * Counts the scopes that are open now, in total and by kind. A count that only grows means that something is not
   * being disposed.
   * @example app.get('/health', () => app.container.openScopes())
   */
  openScopes(): ScopeCounts
  /**
   * Opens a scope that you commit and dispose yourself; `runInScope` does both for you. Whatever has not committed when
   * it is disposed rolls back. It throws `FST_SCOPES_ENDED` once the container has closed.
   * @example
   * await using scope = container.createScope()
   * await scope.resolve(Orders).place(input)
   * await scope.commit()
   */
  createScope(kind?: ScopeKind): Scope
  /**
   * Runs a job, such as a queue message, in a new scope. If `work` succeeds, the scope commits and is disposed, and the
   * promise gives the result.
   *
   * If `work` or a commit throws, the scope rolls back and is disposed, and the promise rejects, unless `retry` has it
   * run again. A disposer that throws after the commit makes it reject with `FST_SCOPES_DISPOSAL_FAILED`, although the
   * work is stored.
   * @example const order = await app.container.runInScope((scope) => scope.resolve(Orders).place(input))
   */
  runInScope<T>(work: (scope: Scope) => T, options?: RunOptions): Promise<Awaited<T>>
  /**
   * Fulfils once no request or job is in progress and all their scopes have ended, in success or failure. Await it
   * before a platform freezes the process. It has no time limit, so a handler or job that awaits it waits for itself.
   * @example await app.container.idle()
   */
  idle(): Promise<void>
  /**
   * Ends a session's or tenant's scope, and disposes its services. Give its key, after those of the kinds that it lives
   * within. If requests are using it, this fulfils at once, the scope is disposed after the last of them, and new
   * requests get a new one. A key that has no scope is ignored, and a disposer's error is logged.
   * @example await app.container.endScope(Tenant, 'acme')
   */
  endScope(kind: ScopeKind, ...keys: string[]): Promise<void>
  /**
   * Stops the modules, waits up to `closeTimeout` for running jobs, and then disposes every open scope and the
   * singletons. `app.close()` calls it. If a disposer or stop hook throws, the rest still run, and the first call
   * rejects with `FST_SCOPES_DISPOSAL_FAILED`.
   * @example process.once('SIGTERM', () => container.dispose().catch(console.error))
   */
  dispose(): Promise<void>
}
