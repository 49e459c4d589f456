// What a scope holds at run time, and what it may ask of its surroundings. The other files here act on it.
import type { AsyncLocalStorage } from 'node:async_hooks'
import type { FastifyBaseLogger } from 'fastify'
import type { Persistence } from '../declare/binding-data.js'
import type { Dependency } from '../declare/dependencies.js'
import type { Key } from '../declare/keys.js'
import type { Module } from '../declare/module.js'
import type { ScopeKind } from '../declare/scope-kinds.js'
import { asPromise } from '../util/promises.js'
import type { Cleanup, Instance } from './instance.js'
import type { Scope } from './scope.js'
import { Work } from './work/work.js'

/** Marks a place that holds no instance, since `undefined` is a valid one. */
export const ABSENT: unique symbol = Symbol('absent')

/** Shared by scopes that hold nothing. It has the element kind of a filled table, so that reads stay monomorphic. */
export const NO_SLOTS: unknown[] = [undefined]
NO_SLOTS.length = 0

export type TrackedInstance = Instance<ScopeState>

export type ScopeWork = Work<ScopeState>

/** The instances of a long list by value, from `upTo` back. */
export interface InstanceIndex {
  readonly byValue: Map<unknown, Set<TrackedInstance>>
  upTo: TrackedInstance | undefined
}

export interface Supplied {
  readonly key: Key
  readonly value: unknown
  readonly next: Supplied | undefined
}

/** A hold on a session's or tenant's scope. */
export interface KeyedLease {
  readonly kind: ScopeKind
  readonly key: string
  readonly scope: ScopeState
  /** Its key no longer leads to it. It closes when its last user leaves. */
  readonly retired: boolean
  /** One more hold on a scope that is held already. */
  share(): KeyedLease
  retire(): void
  release(): void
  closed(): void
}

/** A keyed scope that a request, job or unit is in. One that `enter()` has named never gives way to the request's key. */
export interface Membership {
  readonly lease: KeyedLease
  readonly byHand: boolean
}

/** A request's or unit's persisted services. Their state is saved before a commit, and put back if that fails. */
export interface PersistedState {
  /** By node id. It is emptied when the request gets another session. */
  readonly instances: Map<number, unknown>
  readonly needsRevert: boolean
  /** The services that have a change which is not saved. */
  readonly unsaved: readonly string[]
  /** Loads a new instance's state. There is a promise only if the service takes turns. */
  load(persistence: Persistence<unknown, unknown>, instance: unknown): Promise<void> | undefined
  save(): Promise<void>
  confirm(): void
  revert(): Promise<void>
  close(): void
}

/** The part of a scope's state that is made only when something needs it. */
export class Details {
  kind: ScopeKind | undefined = undefined
  /** For a keyed scope: its place in the pool. */
  lease: KeyedLease | undefined = undefined
  /** For a request, job or unit: the keyed scopes that it holds open. */
  leases: Membership[] | undefined = undefined
  /** The instances of nodes whose pair of slots another node has taken. */
  spill: Map<number, unknown> | undefined = undefined
  index: InstanceIndex | undefined = undefined
  /** Its resources whose lender has ended. */
  lost: readonly { readonly cleanup: Cleanup; readonly fault: Error }[] | undefined = undefined
  background: Set<Promise<void>> | undefined = undefined

  /** `owned` opened it, so it commits when its parent does. */
  followsParent = false
  /** `runInScope` opened it, so shutdown waits for it. */
  isJob = false
  /** The module hook that runs in it, such as "onStart of shop". */
  hook: string | undefined = undefined
  persisted: PersistedState | undefined = undefined

  clientLeft = false
  private abortReason: unknown = undefined
  private controller: AbortController | undefined = undefined

  get signal(): AbortSignal {
    if (this.controller === undefined) {
      this.controller = new AbortController()
      if (this.abortReason !== undefined) this.controller.abort(this.abortReason)
    }
    return this.controller.signal
  }

  abort(reason: unknown): void {
    this.abortReason ??= reason
    this.controller?.abort(this.abortReason)
  }
}

/** A scope as the library sees it. */
export interface ScopeState extends Scope {
  view: View
  readonly parent: ScopeState | undefined
  /** The request, job or unit of work that it is, or is nested in. The root and keyed scopes have none. */
  readonly unit: ScopeState | undefined
  /** Set on a request's scope and on its units of work. */
  readonly host: Host | undefined
  open: boolean
  /** Pairs of a node's id and its instance. A free pair has `null` for its id. */
  slots: unknown[]
  /** The newest instance that needs ending. */
  tracked: TrackedInstance | undefined
  /** Made on first use, by {@link workOf}. A request brings its own. */
  work: ScopeWork | undefined
  /** Settles when disposal is over. */
  ending: Promise<void> | undefined
  supplied: Supplied | undefined
  details: Details | undefined
  /** Unfinished asynchronous factories and background work, counted on the unit. */
  holds: number
  newestChild: ScopeState | undefined
  older: ScopeState | undefined
  newer: ScopeState | undefined
  readonly logger: FastifyBaseLogger
  /** Newest first. */
  readonly children: ScopeState[]

  ensureDetails(): Details
  openChild(kind: ScopeKind | undefined): ScopeState
  createScope(kind?: ScopeKind): ScopeState
  endedError(name: string): Error
  hold(): void
  release(): void
}

/** Finds, and if need be opens, the session's or tenant's scope that a scope is in. */
export interface KeyedAccess {
  joined(scope: ScopeState, kind: ScopeKind): ScopeState
  enter(scope: ScopeState, kind: ScopeKind, key: string): void
}

/** What `current` finds. */
export interface InProgress {
  readonly scope: ScopeState
  /** This is one of the callbacks of the scope's end, which may still use what the scope has made. */
  readonly isEnding?: boolean
}

/** Waits for a disposer or a stop hook for as long as closing allows. */
export type StepTimeout = (name: string, work: PromiseLike<unknown>) => Promise<unknown>

/** What the scopes of one container share. */
export interface Runtime {
  /** Owns the singletons. Every other scope descends from it. */
  readonly root: ScopeState
  readonly keyed: KeyedAccess
  readonly suppliable: ReadonlySet<Key>
  /** Values that the container hands out but does not own. */
  readonly borrowed: WeakSet<object>
  /** Nothing enters it unless the graph has a `current` edge, which `uses` tells. */
  readonly current: AsyncLocalStorage<InProgress>
  readonly uses: { readonly current: boolean; readonly persistence: boolean }
  /** Until some lender ends early, no resolve has to look for lost resources. */
  hasLostResource: boolean
  /** Both of these are for when closing has begun. */
  readonly closing: AbortController
  disposerTimeout: StepTimeout | undefined
  logger: FastifyBaseLogger
  app: unknown
}

/** Resolves with what one module sees. */
export interface View {
  readonly runtime: Runtime
  resolve(scope: ScopeState, dependency: Dependency): unknown
  resolveAsync(scope: ScopeState, dependency: Dependency): Promise<unknown>
  /** The view of another module of the application. */
  of(module: Module): View
}

/** The request that a scope serves. */
export interface Host {
  readonly request: { readonly log: FastifyBaseLogger }
  readonly reply: unknown
  /** Such as "POST /orders". */
  readonly label: string
  /** A success has been sent in full. */
  readonly hasSucceeded: boolean
  /** A response with an error status has been sent, or is on its way. */
  readonly hasAnsweredError: boolean
  keyOf(kind: ScopeKind): unknown
  persistedState(unit: ScopeState): PersistedState
  /** The request's own scope has gained something to commit or to roll back. */
  workEnlisted(): void
  /** `fail()` was called on the request's own scope. */
  workRefused(): void
  /** Gives what a unit of work that is about to start runs in place of `fn`. */
  wrapUnit<T>(fn: (scope: ScopeState) => T): (scope: ScopeState) => Promise<Awaited<T>>
  /** A last hold has been released. */
  holdsReleased(): void
}

/** The request or job around a scope, past any units of work. */
export function outermostUnit(scope: ScopeState): ScopeState | undefined {
  let { unit } = scope
  while (unit?.parent?.unit !== undefined) unit = unit.parent.unit
  return unit
}

/** The request, if this is its own scope and not one nested in it. */
export const ownHost = (scope: ScopeState): Host | undefined =>
  scope.parent?.unit === undefined ? scope.host : undefined

function openWork(scope: ScopeState): ScopeWork {
  scope.work = new Work()
  return scope.work
}

export const workOf = (scope: ScopeState): ScopeWork => scope.work ?? openWork(scope)

/** Waits for a step of a scope's end. While the container closes, that is for a limited time. */
export const withTimeout = (scope: ScopeState, name: string, step: PromiseLike<unknown>): Promise<unknown> =>
  scope.view.runtime.disposerTimeout?.(name, step) ?? asPromise(step)

/** Calls `fn` so that `current` finds `inProgress`, whatever became of the asynchronous context. */
export function callIn(
  { uses, current }: Runtime,
  inProgress: InProgress,
  fn: (...args: never) => unknown,
  self: unknown,
  args: readonly unknown[],
): unknown {
  return uses.current ? current.run(inProgress, Reflect.apply, fn, self, args) : Reflect.apply(fn, self, args)
}
