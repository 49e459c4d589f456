import type { Dependency, Form } from './dependencies.js'
import type { Constructor, Key } from './keys.js'
import type { ScopeKind } from './scope-kinds.js'

/** How a scope's work went, as one instance's disposer sees it. */
export interface Outcome {
  /** This instance's `onCommit` ran to its end. */
  readonly committed: boolean
  /** The client left first. */
  readonly aborted: boolean
  /** What the work threw, if anything. */
  readonly error: unknown
}

/** How a session service's state is kept in the session store. */
export interface Persistence<T, State> {
  /** What the state is stored under. It must stay the same between releases. */
  readonly name: string
  /** Raise it when the shape of the state changes. */
  readonly version: number
  /** The state, as data that survives JSON. */
  save(instance: T): State
  /** Puts stored state into a new instance. */
  load(instance: T, state: State): void
  /** Brings state that an older version stored up to this one. */
  migrate?(state: unknown, version: number): NoInfer<State>
}

export type Lifetime =
  | 'transient'
  | 'singleton'
  | 'lazySingleton'
  | 'weakSingleton'
  | 'perRequest'
  | 'perScope'
  | 'perResolution'
  | ScopeKind

export type Callable = (...args: unknown[]) => unknown

export type Source =
  | { readonly type: 'class'; readonly class: Constructor; readonly deps: readonly Dependency[] | undefined }
  | { readonly type: 'factory'; readonly fn: Callable; readonly deps: readonly Dependency[]; readonly async: boolean }
  | { readonly type: 'value'; readonly value: unknown }
  | { readonly type: 'alias'; readonly target: Dependency }
  | { readonly type: 'supplied' }

/** A property to set, or a method to call, on a new instance. */
export interface Member {
  readonly name: PropertyKey
  readonly call: boolean
  readonly deps: readonly Dependency[]
}

export interface Profile {
  readonly when: readonly string[] | Form
  readonly negated: boolean
}

export interface BindingData {
  readonly key: Key
  readonly source: Source
  readonly decorates: boolean
  readonly members: readonly Member[]
  readonly profiles: readonly Profile[]
  readonly onCreate: readonly { readonly fn: Callable; readonly async: boolean }[]
  readonly onCommit: readonly Callable[]
  readonly onDestroy: readonly Callable[]
  readonly lifetime: Lifetime | undefined
  readonly name: string | undefined
  readonly clash: 'append' | 'ifMissing' | 'replace' | undefined
  readonly condition: { readonly key: Key; readonly direct: boolean } | undefined
  readonly persistence: Persistence<unknown, unknown> | undefined
}

export function bindingData(key: Key, decorates: boolean): BindingData {
  return {
    key,
    source: { type: 'class', class: key as Constructor, deps: undefined },
    decorates,
    members: [],
    profiles: [],
    onCreate: [],
    onCommit: [],
    onDestroy: [],
    lifetime: undefined,
    name: undefined,
    clash: undefined,
    condition: undefined,
    persistence: undefined,
  }
}
