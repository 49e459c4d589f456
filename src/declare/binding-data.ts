import type { Dependency, Form } from './dependencies.js'
import type { Constructor, Key } from './keys.js'
import type { ScopeKind } from './scope-kinds.js'

/** How a scope's work went, as one instance's disposer sees it. */
export interface Outcome {
  /** This instance's commit ran to its end. One that has only an `onRollback` counts as committed when all others have. */
  readonly committed: boolean
  /** Present only if nobody knows whether the work was stored. The instance was neither committed nor rolled back. */
  readonly unknown?: true
  /** The client left first. */
  readonly aborted: boolean
  /** What the work threw, or gave to `scope.fail()`, if anything. */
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
  /**
   * With `'queue'`, the requests of one session that use the service take turns, so no write is lost. That makes the
   * service asynchronous. By default the later of two simultaneous writes wins.
   */
  readonly concurrent?: 'overwrite' | 'queue' | undefined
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
  | { readonly type: 'resource'; readonly fn: Callable; readonly deps: readonly Dependency[] }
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

/** From `.when()`, which is direct, or from `.whenWithin()`. */
export interface Condition {
  readonly key: Key
  readonly direct: boolean
}

export interface BindingData {
  readonly key: Key
  readonly source: Source
  readonly statesSource: boolean
  readonly decorates: boolean
  readonly external: boolean
  readonly members: readonly Member[]
  readonly profiles: readonly Profile[]
  readonly onCreate: readonly { readonly fn: Callable; readonly async: boolean }[]
  readonly onCommit: readonly Callable[]
  readonly onRollback: readonly Callable[]
  readonly onDestroy: readonly Callable[]
  readonly lifetime: Lifetime | undefined
  readonly name: string | undefined
  readonly clash: 'append' | 'ifMissing' | 'replace' | undefined
  /** It applies where any of them holds, or everywhere if there are none. */
  readonly conditions: readonly Condition[]
  readonly persistence: Persistence<unknown, unknown> | undefined
}

export function bindingData(key: Key, decorates: boolean): BindingData {
  return {
    key,
    source: { type: 'class', class: key as Constructor, deps: undefined },
    statesSource: false,
    decorates,
    external: false,
    members: [],
    profiles: [],
    onCreate: [],
    onCommit: [],
    onRollback: [],
    onDestroy: [],
    lifetime: undefined,
    name: undefined,
    clash: undefined,
    conditions: [],
    persistence: undefined,
  }
}

/** Whether its instances take part in their scope's commit or rollback. */
export const commits = ({ onCommit, onRollback, source }: BindingData): boolean =>
  onCommit.length + onRollback.length > 0 || source.type === 'resource'
