import type { AnyBinding } from '../declare/binding.js'
import type { Dependency } from '../declare/dependencies.js'
import type { Fallback } from '../declare/fallback.js'
import type { Class } from '../declare/keys.js'
import type { Module } from '../declare/module.js'
import type { SessionOptions } from '../declare/scope-kinds.js'
import type { ScopesError } from '../errors/scopes-error.js'
import { STRICT_LEVELS, type Strictness } from '../errors/strictness.js'
import { unknownOption } from '../errors/warnings.js'
import { invalidOption } from '../errors/wiring.js'
import { distance } from '../util/distance.js'

/** Where a class wants injection, as a user's own decorators have recorded it. */
export interface InjectionPoints {
  /** By position; a hole leaves that parameter to its emitted type. */
  readonly parameters?: readonly (Dependency | undefined)[] | undefined
  readonly properties?: Readonly<Record<PropertyKey, Dependency>> | undefined
  readonly methods?: Readonly<Record<PropertyKey, readonly Dependency[]>> | undefined
}

/** The options that decide what the graph is. */
export interface GraphOptions {
  /** `'0.3'` makes an error of each boot warning. `true` does so only for those that version 0.2 had. */
  readonly strict?: Strictness | undefined
  /** What `setting()` reads. Default: `process.env`. */
  readonly settings?: Readonly<Record<string, unknown>> | undefined
  /** Bindings that replace a key in whichever module binds it. */
  readonly overrides?: readonly AnyBinding[] | undefined
  /** Pairs of a module, or its name, and the module that is imported and mounted in its place. */
  readonly moduleOverrides?: readonly (readonly [Module | string, Module])[] | undefined
  /** The active profiles. Default: the setting `NODE_ENV`. */
  readonly profiles?: readonly string[] | undefined
  /** Answers for needed keys that no module binds. */
  readonly fallback?: Fallback | undefined
  /** Lets your own decorators stand in for `@Inject`. Asked for each class and each class it extends. */
  readonly injectionPoints?: ((type: Class) => InjectionPoints | undefined) | undefined
  /** How sessions are named and bounded, and how they take turns. */
  readonly session?: SessionOptions | undefined
}

/** Those that a ready container has fixed. */
export const GRAPH_OPTIONS = [
  'settings',
  'overrides',
  'moduleOverrides',
  'profiles',
  'fallback',
  'injectionPoints',
] as const

const CONTAINER_OPTIONS = ['strict', 'session', 'logger', 'closeTimeout', 'disposeTimeout', 'startConcurrency']
const SESSION_OPTIONS = ['key', 'idle', 'max', 'within', 'lock', 'maxWait', 'maxWaiting']

export function checkStrictness(strict: Strictness | undefined): void {
  if (!STRICT_LEVELS.includes(strict ?? false)) throw invalidOption('strict', "'0.3', true or false")
}

function unknownIn(options: object, known: readonly string[], path: string): ScopesError[] {
  return Object.keys(options)
    .filter((name) => !known.includes(name))
    .map((name) => {
      const away = (other: string): number => distance(name.toLowerCase(), other.toLowerCase())
      return unknownOption(path + name, path + known.reduce((best, other) => (away(other) < away(best) ? other : best)))
    })
}

/** A warning for each option that is neither a container's nor one of `others`. */
export const unknownOptions = (options: GraphOptions, others: readonly string[] = []): ScopesError[] => [
  ...unknownIn(options, [...GRAPH_OPTIONS, ...CONTAINER_OPTIONS, ...others], ''),
  ...unknownIn(options.session ?? {}, SESSION_OPTIONS, 'session.'),
]
