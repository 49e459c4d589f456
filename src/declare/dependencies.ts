import { markAsOurs } from '../errors/copies.js'
import { type Class, type InstanceOf, isKey, type Key, nameOf } from './keys.js'
import type { ScopeKind } from './scope-kinds.js'

export type Deferral = 'lazy' | 'factory' | 'owned' | 'current' | 'keyed' | 'injector'

export interface SettingShape {
  readonly form: 'setting'
  readonly name: string
  readonly parser: unknown
  readonly fallback: { readonly default: unknown } | undefined
}

export interface DeferredShape {
  readonly form: 'deferred'
  readonly how: Deferral
  readonly async: boolean
  readonly inner: Dependency
  readonly args: readonly Key[]
}

export type Shape =
  | { readonly form: 'optional' | 'fresh'; readonly inner: Dependency }
  | { readonly form: 'named'; readonly key: Key; readonly name: string }
  | { readonly form: 'all'; readonly key: Key }
  | { readonly form: 'value'; readonly value: unknown }
  | { readonly form: 'scopeKey'; readonly kind: ScopeKind }
  | { readonly form: 'bundle'; readonly fields: Readonly<Record<PropertyKey, Dependency>> }
  | SettingShape
  | DeferredShape

/** A dependency other than a plain key, such as `lazy(Orders)`. Its consumer receives a `T`. */
export class Form<out T = unknown> {
  /** Only the compiler sees this; it carries `T`. */
  declare protected readonly gives: T
  /** @internal */
  readonly shape: Shape

  /** @internal */
  constructor(shape: Shape) {
    this.shape = shape
  }
}

markAsOurs(Form)

/** Anything that can stand in a dependency list and gives a `T`. */
export type Dependency<T = unknown> = Key<T> | Form<T>

/** What the consumer of a dependency receives. */
export type Resolved<D> = D extends Form<infer T> ? T : InstanceOf<D>

/** What the consumer of a dependency list receives. */
export type ResolvedList<D extends readonly unknown[]> = { -readonly [I in keyof D]: Resolved<D[I]> }

/** The dependency lists that fit the parameters `P`. */
export type DependenciesFor<P extends readonly unknown[]> = P extends unknown
  ? number extends P['length']
    ? EachDependency<P>
    : readonly [...EachDependency<P>, extra?: Mistake<'the list is longer than the parameters'>]
  : never

type EachDependency<P extends readonly unknown[]> = { readonly [I in keyof P]: Dependency<P[I]> }

/** Nothing has this type. It puts its message in the compiler's error. */
export interface Mistake<Message extends string> {
  readonly mistake: Message
}

/** An instance in a nested scope of its own. If not ended early, that scope commits and ends with its parent. */
export interface Owned<T> extends AsyncDisposable {
  readonly value: T
  commit(): Promise<void>
  dispose(): Promise<void>
}

/** @internal The name of the first key that a list mentions, in whatever form. */
export function firstNameIn(dependencies: readonly unknown[]): string | undefined {
  for (const dependency of dependencies) {
    if (isKey(dependency)) return nameOf(dependency)
    const shape: { key?: Key; inner?: Dependency; fields?: object } =
      dependency instanceof Form ? (dependency.shape as object) : {}
    const inner = shape.key ?? shape.inner
    const name = firstNameIn(inner === undefined ? Object.values(shape.fields ?? {}) : [inner])
    if (name !== undefined) return name
  }
  return undefined
}

const deferred = <T>(how: Deferral, async: boolean, inner: Dependency, args: readonly Key[] = []): Form<T> =>
  new Form({ form: 'deferred', how, async, inner, args })

/** The instance, or `undefined` if the key is unbound, the value not supplied, or the setting not set. */
export const optional = <D extends Dependency>(inner: D): Form<Resolved<D> | undefined> =>
  new Form({ form: 'optional', inner })

/** The binding of `key` that has this name. */
export const named = <K extends Key>(key: K, name: string): Form<InstanceOf<K>> =>
  new Form({ form: 'named', key, name })

/** Every `.append()` binding of `key` in the application, in declaration order, imports first. */
export const all = <K extends Key>(key: K): Form<InstanceOf<K>[]> => new Form({ form: 'all', key })

/** A new instance for this consumer, whatever the binding's lifetime. */
export const fresh = <D extends Dependency>(inner: D): Form<Resolved<D>> => new Form({ form: 'fresh', inner })

/** The constant. */
export const value = <T>(constant: T): Form<T> => new Form({ form: 'value', value: constant })

/**
 * One object that holds several dependencies, for a constructor or factory that takes them by name.
 * @example static inject = [bundle({ users: Users, log: LOGGER })] as const
 */
export const bundle = <const F extends Readonly<Record<string, Dependency>>>(
  fields: F,
): Form<{ -readonly [Name in keyof F]: Resolved<F[Name]> }> => new Form({ form: 'bundle', fields })

/** The key of the session or tenant that the consumer lives in. */
export const scopeKey = (kind: ScopeKind): Form<string> => new Form({ form: 'scopeKey', kind })

/** The named bindings of `key` by name, each made on first `get`. */
export const keyed = <K extends Key>(key: K): Form<ReadonlyMap<string, InstanceOf<K>>> => deferred('keyed', false, key)

/** {@link keyed} for an asynchronous graph. */
export const keyedAsync = <K extends Key>(key: K): Form<ReadonlyMap<string, Promise<InstanceOf<K>>>> =>
  deferred('keyed', true, key)

/** A function that makes the instance on its first call and keeps it. */
export const lazy = <D extends Dependency>(inner: D): Form<() => Resolved<D>> => deferred('lazy', false, inner)

/** {@link lazy} for an asynchronous graph. */
export const lazyAsync = <D extends Dependency>(inner: D): Form<() => Promise<Resolved<D>>> =>
  deferred('lazy', true, inner)

/**
 * A function that makes a new instance on each call. Its arguments stand in for the keys in `args`.
 * @example factory(Report, [Month]) // (month) => Report
 */
export const factory = <D extends Dependency, const A extends readonly Key[] = []>(
  inner: D,
  args?: A,
): Form<(...args: ResolvedList<A>) => Resolved<D>> => deferred('factory', false, inner, args)

/** {@link factory} for an asynchronous graph. */
export const factoryAsync = <D extends Dependency, const A extends readonly Key[] = []>(
  inner: D,
  args?: A,
): Form<(...args: ResolvedList<A>) => Promise<Resolved<D>>> => deferred('factory', true, inner, args)

/** A function that resolves in a nested scope, which the caller may end early. */
export const owned = <D extends Dependency>(inner: D): Form<() => Owned<Resolved<D>>> => deferred('owned', false, inner)

/** {@link owned} for an asynchronous graph. */
export const ownedAsync = <D extends Dependency>(inner: D): Form<() => Promise<Owned<Resolved<D>>>> =>
  deferred('owned', true, inner)

/**
 * A function that gives the instance of the request or job in progress: how a singleton reaches one. Where no scope is
 * open it throws, unless `inner` is `optional(…)`, which gives `undefined` there.
 * @example static inject = [current(optional(REQUEST))] as const
 */
export const current = <D extends Dependency>(inner: D): Form<() => Resolved<D>> => deferred('current', false, inner)

/** {@link current} for an asynchronous graph. */
export const currentAsync = <D extends Dependency>(inner: D): Form<() => Promise<Resolved<D>>> =>
  deferred('current', true, inner)

/** A function that injects the properties and methods of `type` into an object that something else constructed. */
export const injector = <C extends Class>(type: C): Form<<T extends InstanceOf<C>>(target: T) => T> =>
  deferred('injector', false, type)

/** {@link injector} for an asynchronous graph. */
export const injectorAsync = <C extends Class>(type: C): Form<<T extends InstanceOf<C>>(target: T) => Promise<T>> =>
  deferred('injector', true, type)
