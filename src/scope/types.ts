import type { AsyncLocalStorage } from 'node:async_hooks'
import type { FastifyBaseLogger } from 'fastify'
import type { Persistence } from '../declare/binding-data.js'
import type { Dependency, Resolved } from '../declare/dependencies.js'
import type { InstanceOf, Key } from '../declare/keys.js'
import type { ScopeKind } from '../declare/scope-kinds.js'
import type { KeyedScopes } from './keyed.js'
import type { ScopeState } from './state.js'

/** Owns the instances made for one request, job or part of one, and disposes them when it ends. */
export interface Scope extends AsyncDisposable {
  /** Throws if part of the graph is asynchronous and not yet made. */
  resolve<D extends Dependency>(dependency: D): Resolved<D>
  resolveAsync<D extends Dependency>(dependency: D): Promise<Resolved<D>>
  /** Gives this scope, and those nested in it, the value of a `.supplied()` key. */
  supply<K extends Key>(key: K, value: InstanceOf<K>): void
  /** Opens a nested scope, which ends with this one at the latest. */
  createScope(kind?: ScopeKind): Scope
  /** Joins the keyed scope (a tenant's, say) with this key, and holds it open until this request or job ends. */
  enter(kind: ScopeKind, key: string): void
  /** Keeps the scope open until `work` settles. A rejection is logged. */
  waitUntil(work: PromiseLike<unknown>): void
  /** Runs each `onCommit` that has not run yet, newest instance first. */
  commit(): Promise<void>
  /** Waits for `waitUntil` work, then disposes each instance, newest first. */
  dispose(): Promise<void>
}

/** What the scopes of one container share. */
export interface Runtime {
  /** Owns the singletons. Every other scope descends from it. */
  readonly root: ScopeState
  readonly keyed: KeyedScopes
  readonly suppliable: ReadonlySet<Key>
  /** Values that the container hands out but does not own. */
  readonly borrowed: Set<unknown>
  /** The request or job in progress. Nothing enters it unless the graph has a `current` edge. */
  readonly current: AsyncLocalStorage<{ readonly scope: ScopeState }>
  logger: FastifyBaseLogger
  app: unknown
}

/** Resolves with what one module sees. */
export interface View {
  readonly runtime: Runtime
  resolve(scope: ScopeState, dependency: Dependency): unknown
  resolveAsync(scope: ScopeState, dependency: Dependency): Promise<unknown>
}

/** The request that a scope serves. */
export interface Host {
  readonly request: { readonly log: FastifyBaseLogger }
  readonly reply: unknown
  keyOf(kind: ScopeKind): unknown
  /** Loads a new instance's stored state, and saves it again when the scope commits. */
  persist(persistence: Persistence<unknown, unknown>, instance: unknown): void
  /** The scope's last hold has been released. */
  wake(): void
}

/** Work that goes before a commit, and is taken back if the commit fails. */
export interface Prelude {
  prepare(): Promise<void>
  confirm(): void
  revert(): Promise<void>
}
