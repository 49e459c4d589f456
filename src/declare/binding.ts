import { markAsOurs } from '../errors/copies.js'
import { invalidOption } from '../errors/wiring.js'
import {
  type BindingData,
  bindingData,
  type Callable,
  type Condition,
  type Outcome,
  type Persistence,
} from './binding-data.js'
import type { DependenciesFor, Dependency, ResolvedList } from './dependencies.js'
import type { ArgumentsOf, CheckInject } from './inject-list.js'
import type { Constructor, InstanceOf, Key } from './keys.js'
import { ScopeKind, SESSION } from './scope-kinds.js'

type MethodArguments<T, M extends keyof T> = T[M] extends (...args: infer P) => unknown ? P : never

/** A binding of any type, as lists hold it. */
export abstract class AnyBinding {
  /** Only the compiler sees this; it keeps other objects from passing as bindings. */
  declare protected readonly isBinding: true
  /** @internal */
  readonly data: BindingData

  /** @internal */
  constructor(data: BindingData) {
    this.data = data
  }
}

/** How a key gets its instances. Immutable: each method returns a new binding. */
export class Binding<T, K = unknown> extends AnyBinding {
  #with<U = T>(change: Partial<BindingData>): Binding<U, K> {
    return new Binding({ ...this.data, ...change, statesSource: this.data.statesSource || 'source' in change })
  }

  /** Constructs the key's own class with these dependencies. */
  toSelf(deps?: DependenciesFor<ArgumentsOf<K>>): Binding<T, K> {
    return this.#with({
      source: { type: 'class', class: this.data.key as Constructor, deps: deps as readonly Dependency[] },
    })
  }

  /** Constructs `type`, with its own dependencies or with those listed. */
  toClass<C extends Constructor<T>>(type: C & CheckInject<C>): Binding<InstanceOf<C>, K>
  toClass<C extends Constructor<T>>(type: C, deps: DependenciesFor<ArgumentsOf<C>>): Binding<InstanceOf<C>, K>
  toClass(type: Constructor, deps?: readonly Dependency[]): unknown {
    return this.#with({ source: { type: 'class', class: type, deps } })
  }

  /** Calls `fn` with the resolved dependencies. What it returns is the instance, and is never awaited. */
  toFactory<const D extends readonly Dependency[]>(deps: D, fn: (...args: ResolvedList<D>) => T): Binding<T, K> {
    return this.#with({ source: { type: 'factory', fn: fn as Callable, deps, async: false } })
  }

  /** Calls `fn` and awaits it before anything receives the result. */
  toAsyncFactory<const D extends readonly Dependency[]>(
    deps: D,
    fn: (...args: ResolvedList<D>) => Promise<T>,
  ): Binding<T, K>
  toAsyncFactory<const D extends readonly Dependency[]>(
    deps: D,
    fn: (...args: ResolvedList<D>) => PromiseLike<T> | T,
  ): Binding<T, K>
  toAsyncFactory(deps: readonly Dependency[], fn: unknown): Binding<T, K> {
    return this.#with({ source: { type: 'factory', fn: fn as Callable, deps, async: true } })
  }

  /**
   * Binds what a library lends to a callback, such as a transaction. `use` hands the instance over. Its promise
   * resolves at the commit and rejects at the rollback, and the commit waits for the promise that `fn` returns.
   * @example bind(Transaction).toResource([Database], (use, db) => db.transaction().execute(use)).perRequest()
   */
  toResource<const D extends readonly Dependency[]>(
    deps: D,
    fn: (use: (instance: T) => Promise<void>, ...args: ResolvedList<D>) => PromiseLike<unknown>,
  ): Binding<T, K> {
    return this.#with({ source: { type: 'resource', fn: fn as Callable, deps } })
  }

  /** An existing value. The container does not dispose it unless `.onDestroy` is given. */
  toValue(value: T): Binding<T, K> {
    return this.#with({ source: { type: 'value', value } })
  }

  /** The very instance of another key. */
  toAlias(target: Dependency<T>): Binding<T, K> {
    return this.#with({ source: { type: 'alias', target } })
  }

  /** Given to each scope by `scope.supply`, or as the argument of a `factory`. */
  supplied(): Binding<T, K> {
    return this.#with({ source: { type: 'supplied' } })
  }

  /** The container does not own the value, so it never calls the value's own dispose method. */
  external(): Binding<T, K> {
    return this.#with({ external: true })
  }

  /** One instance for each injection, disposed with the scope that owns its consumer. The default. */
  transient(): Binding<T, K> {
    return this.#with({ lifetime: 'transient' })
  }

  /** One instance for the container, made at boot. */
  singleton(): Binding<T, K> {
    return this.#with({ lifetime: 'singleton' })
  }

  /** One instance for the container, made on first use. */
  lazySingleton(): Binding<T, K> {
    return this.#with({ lifetime: 'lazySingleton' })
  }

  /** One instance for the container, for as long as something else holds it. It may not have a disposer. */
  weakSingleton(): Binding<T, K> {
    return this.#with({ lifetime: 'weakSingleton' })
  }

  /** One instance for each HTTP request or job. */
  perRequest(): Binding<T, K> {
    return this.#with({ lifetime: 'perRequest' })
  }

  /** One instance for each innermost scope, nested ones included. */
  perScope(): Binding<T, K> {
    return this.#with({ lifetime: 'perScope' })
  }

  /** One instance for each outermost `resolve` call. */
  perResolution(): Binding<T, K> {
    return this.#with({ lifetime: 'perResolution' })
  }

  /** One instance for each HTTP session. */
  perSession(): Binding<T, K> {
    return this.#with({ lifetime: SESSION })
  }

  /** One instance for each scope of a kind from `defineScope`. */
  per(kind: ScopeKind): Binding<T, K> {
    if (!(kind instanceof ScopeKind)) throw invalidOption('The argument of .per()', 'a kind from defineScope()', kind)
    return this.#with({ lifetime: kind })
  }

  /** Keeps a session service's state in the session store. Each request gets an instance loaded from there. */
  persist<State>(persistence: Persistence<T, State>): Binding<T, K> {
    const { name, version, save, load } = persistence
    if (!name || !Number.isInteger(version) || typeof save !== 'function' || typeof load !== 'function') {
      throw invalidOption('The argument of .persist()', '{ name, version, save, load }, with a whole version')
    }
    if (![undefined, 'overwrite', 'queue'].includes(persistence.concurrent)) {
      throw invalidOption('The option concurrent of .persist()', "'queue' or 'overwrite'")
    }
    return this.#with({ persistence: persistence as Persistence<unknown, unknown> })
  }

  /** Sets a property of each new instance. */
  property<P extends keyof T>(name: P, dependency: Dependency<T[P]>): Binding<T, K> {
    return this.#with({ members: [...this.data.members, { name, call: false, deps: [dependency] }] })
  }

  /** Calls a method of each new instance with these dependencies. */
  method<M extends keyof T>(name: M, deps: DependenciesFor<MethodArguments<T, M>>): Binding<T, K> {
    return this.#with({ members: [...this.data.members, { name, call: true, deps: deps as readonly Dependency[] }] })
  }

  /** Runs once for each instance, before anything receives it. */
  onCreate(fn: (instance: T) => unknown): Binding<T, K> {
    return this.#with({ onCreate: [...this.data.onCreate, { fn: callback('onCreate', fn), async: false }] })
  }

  /** Like `onCreate`, and awaited. */
  onCreateAsync(fn: (instance: T) => unknown): Binding<T, K> {
    return this.#with({ onCreate: [...this.data.onCreate, { fn: callback('onCreateAsync', fn), async: true }] })
  }

  /** Runs, awaited, when the scope's work has succeeded: for a request, before the first byte of the response. */
  onCommit(fn: (instance: T) => unknown): Binding<T, K> {
    return this.#with({ onCommit: [...this.data.onCommit, callback('onCommit', fn)] })
  }

  /**
   * Runs, awaited, for an instance that will not commit: for a request, before the first byte of the error.
   * `reason` is what the work threw, if anything.
   */
  onRollback(fn: (instance: T, reason: unknown) => unknown): Binding<T, K> {
    return this.#with({ onRollback: [...this.data.onRollback, callback('onRollback', fn)] })
  }

  /** Runs, awaited, when the scope ends, in place of `Symbol.asyncDispose` or `Symbol.dispose`. */
  onDestroy(fn: (instance: T, outcome: Outcome) => unknown): Binding<T, K> {
    return this.#with({ onDestroy: [...this.data.onDestroy, callback('onDestroy', fn)] })
  }

  /** One of several bindings of the key, reached by `named` or `keyed`. */
  named(name: string): Binding<T, K> {
    if (typeof name !== 'string') throw invalidOption('The argument of .named()', 'a string')
    return this.#with({ name })
  }

  /** Joins the key's application-wide collection, reached by `all`. */
  append(): Binding<T, K> {
    return this.#with({ clash: 'append' })
  }

  /** A default that yields to any other binding visible in its module. */
  ifMissing(): Binding<T, K> {
    return this.#with({ clash: 'ifMissing' })
  }

  /** Takes the place of an earlier binding in this module. */
  replace(): Binding<T, K> {
    return this.#with({ clash: 'replace' })
  }

  /** Applies only where `consumer` asks directly. Call it again to name another. */
  when(consumer: Key): Binding<T, K> {
    return this.#also({ key: consumer, direct: true })
  }

  /** Applies anywhere in the transient part of the graph below `ancestor`. */
  whenWithin(ancestor: Key): Binding<T, K> {
    return this.#also({ key: ancestor, direct: false })
  }

  #also(condition: Condition): Binding<T, K> {
    const others = this.data.conditions.filter(
      ({ key, direct }) => key !== condition.key || direct !== condition.direct,
    )
    return this.#with({ conditions: [...others, condition] })
  }
}

markAsOurs(AnyBinding)

function callback(method: string, fn: unknown): Callable {
  if (typeof fn !== 'function') throw invalidOption(`The argument of .${method}()`, 'a function')
  return fn as Callable
}

/**
 * Starts a binding. A class alone binds to itself, and is transient.
 * @example bind(Pool).toFactory([], () => new Pool()).singleton()
 */
export function bind<K extends Key>(key: K & CheckInject<K>): Binding<InstanceOf<K>, K> {
  return new Binding(bindingData(key, false))
}

/**
 * Starts a binding that wraps the one this module sees, for every consumer. Its own dependency on `key` gives the
 * wrapped instance, whose lifetime it takes unless it states another.
 * @example decorate(Prices).toClass(CachedPrices, [Prices, Cache])
 */
export function decorate<K extends Key>(key: K): Binding<InstanceOf<K>, K> {
  return new Binding(bindingData(key, true))
}
