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
  /** The instance. */
  readonly value: T
  /** Commits the nested scope's own work, or rejects as `scope.commit()` does. */
  commit(): Promise<void>
  /** Ends the nested scope, and rolls back what it has not committed. */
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

/**
 * Gives the instance, or `undefined` if the key is unbound, the value not supplied, or the setting not set. An error in
 * making the instance is still thrown.
 * @example const cache = scope.resolve(optional(Cache))
 */
export const optional = <D extends Dependency>(inner: D): Form<Resolved<D> | undefined> =>
  new Form({ form: 'optional', inner })

/**
 * Gives the instance of the binding of `key` that has this name. Boot fails if there is none.
 * @example bind(Orders).toSelf([Transaction, named(Mailer, 'eu')])
 */
export const named = <K extends Key>(key: K, name: string): Form<InstanceOf<K>> =>
  new Form({ form: 'named', key, name })

/**
 * Gives an instance of each `.append()` binding of `key` in the application, in the order declared, imports first. With
 * none, the array is empty.
 * @example
 * app.get('/health', injected([all(HealthCheck)], (checks) => Promise.all(checks.map((check) => check.run()))))
 */
export const all = <K extends Key>(key: K): Form<InstanceOf<K>[]> => new Form({ form: 'all', key })

/**
 * Gives this consumer a new instance, whatever the binding's lifetime.
 * @example const cache = scope.resolve(fresh(Cache))
 */
export const fresh = <D extends Dependency>(inner: D): Form<Resolved<D>> => new Form({ form: 'fresh', inner })

/**
 * Gives this constant, with no binding.
 * @example bind(SmtpMailer).toSelf([value('smtp://localhost')])
 */
export const value = <T>(constant: T): Form<T> => new Form({ form: 'value', value: constant })

/**
 * Gives one object that holds several dependencies, for a constructor or factory that takes them by name.
 * @example app.get('/count', injected([bundle({ orders: Orders, log: LOGGER })], ({ orders }) => orders.count()))
 */
export const bundle = <const F extends Readonly<Record<string, Dependency>>>(
  fields: F,
): Form<{ -readonly [Name in keyof F]: Resolved<F[Name]> }> => new Form({ form: 'bundle', fields })

/**
 * Gives the key of the session or tenant that the consumer lives in.
 * @example
 * bind(pg.Pool)
 *   .toFactory([scopeKey(Tenant)], (database) => new pg.Pool({ database }))
 *   .per(Tenant)
 *   .onDestroy((pool) => pool.end())
 */
export const scopeKey = (kind: ScopeKind): Form<string> => new Form({ form: 'scopeKey', kind })

/**
 * Gives a map of the named bindings of `key`. Each is made on its first `get`, and an unknown name gives `undefined`.
 * @example await scope.resolve(keyed(Mailer)).get('eu')?.send('Hello')
 */
export const keyed = <K extends Key>(key: K): Form<ReadonlyMap<string, InstanceOf<K>>> => deferred('keyed', false, key)

/**
 * Like {@link keyed}, for services that are made asynchronously.
 * @example const queue = await scope.resolve(keyedAsync(Queue)).get('eu')
 */
export const keyedAsync = <K extends Key>(key: K): Form<ReadonlyMap<string, Promise<InstanceOf<K>>>> =>
  deferred('keyed', true, key)

/**
 * Gives a function that makes the instance on its first call, and keeps it. Use it to put off an expensive service, or
 * to break a cycle. An error in making the instance is thrown by that call.
 * @example app.get('/report', injected([lazy(Report)], (report) => report().send()))
 */
export const lazy = <D extends Dependency>(inner: D): Form<() => Resolved<D>> => deferred('lazy', false, inner)

/**
 * Like {@link lazy}, for a service that is made asynchronously.
 * @example app.post('/jobs', injected([lazyAsync(Queue)], async (queue) => (await queue()).add('report')))
 */
export const lazyAsync = <D extends Dependency>(inner: D): Form<() => Promise<Resolved<D>>> =>
  deferred('lazy', true, inner)

/**
 * Gives a function that makes a new instance on each call, or throws what making it throws. Its arguments stand in for
 * the keys in `args`.
 * @example
 * const reportFor = scope.resolve(factory(Report, [Month]))
 * await reportFor('2026-01').send()
 */
export const factory = <D extends Dependency, const A extends readonly Key[] = []>(
  inner: D,
  args?: A,
): Form<(...args: ResolvedList<A>) => Resolved<D>> => deferred('factory', false, inner, args)

/**
 * Like {@link factory}, for a service that is made asynchronously.
 * @example const queue = await scope.resolve(factoryAsync(Queue))()
 */
export const factoryAsync = <D extends Dependency, const A extends readonly Key[] = []>(
  inner: D,
  args?: A,
): Form<(...args: ResolvedList<A>) => Promise<Resolved<D>>> => deferred('factory', true, inner, args)

/**
 * Gives a function that opens a nested scope and makes the instance in it, for the caller to commit and dispose.
 * Disposing it rolls back what it has not committed. For a singleton, that scope counts as a request.
 * @example
 * await using orders = container.resolve(owned(Orders))()
 * await orders.value.place(input)
 * await orders.commit()
 */
export const owned = <D extends Dependency>(inner: D): Form<() => Owned<Resolved<D>>> => deferred('owned', false, inner)

/**
 * Like {@link owned}, for a service that is made asynchronously.
 * @example await using queue = await container.resolve(ownedAsync(Queue))()
 */
export const ownedAsync = <D extends Dependency>(inner: D): Form<() => Promise<Owned<Resolved<D>>>> =>
  deferred('owned', true, inner)

/**
 * Gives a function that finds the instance of the request or job in progress, which is how a singleton reaches one.
 * Call it at each use, and do not keep its result. Where no scope is open it throws, unless `inner` is `optional(…)`,
 * which gives `undefined` there.
 *
 * **It finds the scope through Node's asynchronous context.** A callback that a shared emitter, pool or batcher runs
 * may get another request's service, or none. Pin such a callback with `scope.wrap`. On Node 20, tracking that context
 * also slows every promise in the process. Where you can, make the consumer `perRequest` instead.
 * @example
 * class Notifier {
 *   static inject = [current(CurrentUser)] as const
 *   constructor(private user: () => User) {}
 *   greeting = () => `Hello, ${this.user().name}`
 * }
 */
export const current = <D extends Dependency>(inner: D): Form<() => Resolved<D>> => deferred('current', false, inner)

/**
 * Like {@link current}, for a service that is made asynchronously. It has the same hazard: a callback that a shared
 * emitter, pool or batcher runs may get another request's service, or none, unless `scope.wrap` pins it.
 * @example bind(Publisher).toSelf([currentAsync(Queue)]).singleton()
 */
export const currentAsync = <D extends Dependency>(inner: D): Form<() => Promise<Resolved<D>>> =>
  deferred('current', true, inner)

/**
 * Gives a function that injects the properties and methods of `type` into an object that something else constructed.
 * @example const report = scope.resolve(injector(Report))(new Report())
 */
export const injector = <C extends Class>(type: C): Form<<T extends InstanceOf<C>>(target: T) => T> =>
  deferred('injector', false, type)

/**
 * Like {@link injector}, for dependencies that are made asynchronously.
 * @example const report = await scope.resolve(injectorAsync(Report))(new Report())
 */
export const injectorAsync = <C extends Class>(type: C): Form<<T extends InstanceOf<C>>(target: T) => Promise<T>> =>
  deferred('injector', true, type)
