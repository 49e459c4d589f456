import { markAsOurs } from '../errors/copies.js'
import { invalidOption } from '../errors/wiring.js'
import type { Callable } from './binding-data.js'
import type { Dependency, ResolvedList } from './dependencies.js'
import { type Class, isClass, isKey, type Key, lineage } from './keys.js'

/** What a rule knows of a service when it decides, at boot, whether to apply. */
export interface ServiceInfo {
  readonly key: Key
  readonly name: string | undefined
  /** The class that is constructed, if the binding names one. */
  readonly class: Class | undefined
  readonly module: string
}

/** One intercepted method call. */
export interface Call {
  readonly key: Key
  readonly target: object
  readonly method: string
  readonly args: readonly unknown[]
  /** Runs the method, or the next rule; with other arguments if given. It may be called more than once. */
  proceed(args?: readonly unknown[]): unknown
}

/** A rule made by {@link intercept}. */
export class Interceptor {
  constructor(
    readonly matches: (service: ServiceInfo) => boolean,
    readonly deps: readonly Dependency[],
    readonly around: Callable,
  ) {}
}

markAsOurs(Interceptor)

/**
 * Wraps the methods of every matching service in the application. `match` is a key, a base class, or a predicate
 * written as an arrow function. List the rule in a module's `binds`.
 * @example intercept(Repository, [LOGGER], (call, log) => { log.debug(call.method); return call.proceed() })
 */
export function intercept<const D extends readonly Dependency[]>(
  match: (service: ServiceInfo) => boolean,
  deps: D,
  around: (call: Call, ...args: ResolvedList<D>) => unknown,
): Interceptor
export function intercept<const D extends readonly Dependency[]>(
  match: Key,
  deps: D,
  around: (call: Call, ...args: ResolvedList<D>) => unknown,
): Interceptor
export function intercept(match: unknown, deps: readonly Dependency[], around: unknown): Interceptor {
  if ((typeof match !== 'function' && !isKey(match)) || !Array.isArray(deps) || typeof around !== 'function') {
    throw invalidOption('The arguments of intercept()', 'a key or predicate, a dependency list and a function', match)
  }
  // A `function` has a prototype just as a class does, but only a class's cannot be reassigned.
  const isPredicate =
    typeof match === 'function' && Object.getOwnPropertyDescriptor(match, 'prototype')?.writable !== false
  const descends = (key: Key | undefined): boolean =>
    key === match || (isClass(key) && lineage(key).includes(match as Class))
  const matches = isPredicate
    ? (match as Interceptor['matches'])
    : (service: ServiceInfo): boolean => descends(service.key) || descends(service.class)
  return new Interceptor(matches, deps, around as Callable)
}
