import type { AnyBinding } from '../declare/binding.js'
import type { Dependency } from '../declare/dependencies.js'
import type { Fallback } from '../declare/fallback.js'
import type { Class } from '../declare/keys.js'
import type { ScopeOptions } from '../declare/scope-kinds.js'

/** Where a class wants injection, as a user's own decorators have recorded it. */
export interface InjectionPoints {
  /** By position; a hole leaves that parameter to its emitted type. */
  readonly parameters?: readonly (Dependency | undefined)[] | undefined
  readonly properties?: Readonly<Record<PropertyKey, Dependency>> | undefined
  readonly methods?: Readonly<Record<PropertyKey, readonly Dependency[]>> | undefined
}

/** The options that decide what the graph is. */
export interface GraphOptions {
  /** What `setting()` reads. Default: `process.env`. */
  readonly settings?: Readonly<Record<string, unknown>> | undefined
  /** Bindings that replace a key in whichever module binds it. */
  readonly overrides?: readonly AnyBinding[] | undefined
  /** The active profiles. Default: the setting `NODE_ENV`. */
  readonly profiles?: readonly string[] | undefined
  /** Answers for needed keys that no module binds. */
  readonly fallback?: Fallback | undefined
  /** Lets your own decorators stand in for `@Inject`. Asked for each class and each class it extends. */
  readonly injectionPoints?: ((type: Class) => InjectionPoints | undefined) | undefined
  /** How sessions are named and bounded. */
  readonly session?: ScopeOptions | undefined
}
