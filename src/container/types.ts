import type { FastifyBaseLogger } from 'fastify'
import type { Dependency, Resolved } from '../declare/dependencies.js'
import type { Key } from '../declare/keys.js'
import type { ScopeKind } from '../declare/scope-kinds.js'
import type { Description } from '../graph/describe/describe.js'
import type { GraphOptions } from '../graph/options.js'
import type { RunOptions, Scope } from '../scope/scope.js'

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

/** An application's checked graph and its singletons. It sees what the root module sees. */
export interface Container extends AsyncDisposable {
  /** Throws for a service that belongs in a scope, or whose graph has an unfinished asynchronous part. */
  resolve<D extends Dependency>(dependency: D): Resolved<D>
  /** Waits for the asynchronous parts of the graph. */
  resolveAsync<D extends Dependency>(dependency: D): Promise<Resolved<D>>
  /** Whether the root module sees a binding of `key`. */
  has(key: Key): boolean
  /** The wiring as plain data. */
  describe(): Description
  /** How many scopes are open now. */
  openScopes(): ScopeCounts
  /** Opens a scope for a job. The caller commits and disposes it. */
  createScope(kind?: ScopeKind): Scope
  /** Runs a job in a new scope, which commits if `work` succeeds and is always disposed. */
  runInScope<T>(work: (scope: Scope) => T, options?: RunOptions): Promise<Awaited<T>>
  /**
   * Fulfils once no request or job is in progress, and all their scopes have ended. Await it before the platform
   * freezes the process.
   */
  idle(): Promise<void>
  /**
   * Ends a keyed scope, named by its key after those of the kinds it lives within. If requests are using it, this
   * returns at once and it is disposed after the last of them; new requests get a new one.
   */
  endScope(kind: ScopeKind, ...keys: string[]): Promise<void>
  /** Stops the modules, waits for running jobs, then disposes every open scope and the singletons. */
  dispose(): Promise<void>
}
