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

/**
 * Says how a key gets its instances, who shares one, and how each ends. Each method returns a new binding, so keep the
 * result. A mistake that the compiler cannot see fails the boot, in one report with all the others.
 */
export class Binding<T, K = unknown> extends AnyBinding {
  #with<U = T>(change: Partial<BindingData>): Binding<U, K> {
    return new Binding({ ...this.data, ...change, statesSource: this.data.statesSource || 'source' in change })
  }

  /**
   * Constructs the key's own class with these dependencies, in place of those that the class declares. An empty list
   * passes no arguments. Any other must cover each parameter that has no default, or boot fails.
   * @example bind(Orders).toSelf([Transaction, Mailer])
   */
  toSelf(deps?: DependenciesFor<ArgumentsOf<K>>): Binding<T, K> {
    return this.#with({
      source: { type: 'class', class: this.data.key as Constructor, deps: deps as readonly Dependency[] },
    })
  }

  /**
   * Constructs `type`, with the dependencies that it declares or with those listed. Boot fails if nothing says what to
   * pass for a parameter. If the constructor throws, whatever asked for the service gets that error.
   * @example bind(Mailer).toClass(SmtpMailer, [setting('SMTP_URL')])
   */
  toClass<C extends Constructor<T>>(type: C & CheckInject<C>): Binding<InstanceOf<C>, K>
  toClass<C extends Constructor<T>>(type: C, deps: DependenciesFor<ArgumentsOf<C>>): Binding<InstanceOf<C>, K>
  toClass(type: Constructor, deps?: readonly Dependency[]): unknown {
    return this.#with({ source: { type: 'class', class: type, deps } })
  }

  /**
   * Calls `fn` with the resolved dependencies. What it returns is the instance, and is never awaited: for a promise,
   * use `toAsyncFactory`. If `fn` throws, whatever asked for the service gets that error.
   * @example
   * bind(pg.Pool).toFactory([setting('DATABASE_URL')], (url) => new pg.Pool({ connectionString: url })).singleton()
   */
  toFactory<const D extends readonly Dependency[]>(deps: D, fn: (...args: ResolvedList<D>) => T): Binding<T, K> {
    return this.#with({ source: { type: 'factory', fn: fn as Callable, deps, async: false } })
  }

  /**
   * Calls `fn`, and awaits it before anything receives the instance. Controllers and `injected` handlers wait by
   * themselves; elsewhere use `resolveAsync`. If it rejects, whatever asked gets that error, and the next to ask tries
   * again.
   * @example bind(Queue).toAsyncFactory([setting('QUEUE_URL')], (url) => Queue.connect(url)).singleton()
   */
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
   * resolves at the commit and rejects at the rollback.
   *
   * The commit waits for the promise that `fn` returns, and fails if that rejects. The work fails with
   * `FST_SCOPES_RESOURCE` if `fn` never calls `use`, calls it twice, or ends while the instance is in use.
   * @example bind(Ledger).toResource([Database], (use, db) => db.transaction(use)).perRequest()
   */
  toResource<const D extends readonly Dependency[]>(
    deps: D,
    fn: (use: (instance: T) => Promise<void>, ...args: ResolvedList<D>) => PromiseLike<unknown>,
  ): Binding<T, K> {
    return this.#with({ source: { type: 'resource', fn: fn as Callable, deps } })
  }

  /**
   * Gives every consumer this value. The container never calls the value's own dispose method; add `onDestroy` to close
   * it. A value of another type than the key's does not compile.
   * @example bind(Clock).toValue({ now: () => new Date() })
   */
  toValue(value: T): Binding<T, K> {
    return this.#with({ source: { type: 'value', value } })
  }

  /**
   * Gives the very instance of another key, which is still disposed only once. Boot fails if the alias has a lifetime
   * or a callback of its own.
   * @example bind(Mailer).toAlias(SmtpMailer)
   */
  toAlias(target: Dependency<T>): Binding<T, K> {
    return this.#with({ source: { type: 'alias', target } })
  }

  /**
   * Takes the value from `scope.supply`, or from an argument of a `factory`. Asking for it where nothing has been
   * supplied throws `FST_SCOPES_NOT_SUPPLIED`, unless it is asked for with `optional`.
   * @example bind(CurrentUser).supplied()
   */
  supplied(): Binding<T, K> {
    return this.#with({ source: { type: 'supplied' } })
  }

  /**
   * Says that something else owns the instance, so the container never calls its dispose method. Without this, a
   * factory that only hands on a shared object has it closed when the scope ends. An `onDestroy` still runs.
   * @example bind(Queue).toFactory([], () => queue).external()
   */
  external(): Binding<T, K> {
    return this.#with({ external: true })
  }

  /**
   * Makes an instance for each place where it is injected, and disposes it with the service that received it. This is
   * the default. Boot fails if a longer-lived service would keep a shorter-lived one through it.
   * @example bind(Report).transient()
   */
  transient(): Binding<T, K> {
    return this.#with({ lifetime: 'transient' })
  }

  /**
   * Makes one instance at boot, and disposes it at shutdown. If making it throws, the boot fails. Boot also fails, with
   * `FST_SCOPES_CAPTIVE`, if it would keep a request's service: use `current` or `owned` for that.
   * @example bind(Cache).singleton()
   */
  singleton(): Binding<T, K> {
    return this.#with({ lifetime: 'singleton' })
  }

  /**
   * Makes one instance on first use, and disposes it at shutdown. If making it throws, whatever asked gets that error,
   * and the next use tries again.
   * @example bind(Cache).lazySingleton()
   */
  lazySingleton(): Binding<T, K> {
    return this.#with({ lifetime: 'lazySingleton' })
  }

  /**
   * Shares one instance for as long as something else holds it, and makes another once that has been garbage collected.
   * It is never disposed, so boot fails if it has a disposer.
   * @example bind(Cache).weakSingleton()
   */
  weakSingleton(): Binding<T, K> {
    return this.#with({ lifetime: 'weakSingleton' })
  }

  /**
   * Makes one instance for each request, job or unit of work that asks for it. It is disposed when that ends, whether
   * in success or failure. Asking the container itself for it throws `FST_SCOPES_NO_SCOPE`.
   * @example bind(Orders).perRequest()
   */
  perRequest(): Binding<T, K> {
    return this.#with({ lifetime: 'perRequest' })
  }

  /**
   * Like `perRequest`, but each nested scope gets an instance of its own, which is disposed with that scope. Boot fails
   * with `FST_SCOPES_CAPTIVE` if a singleton would keep it.
   * @example bind(Report).perScope()
   */
  perScope(): Binding<T, K> {
    return this.#with({ lifetime: 'perScope' })
  }

  /**
   * Shares one instance among all that one outermost `resolve` makes in a scope. It is disposed with the service that
   * received it. Boot fails if a longer-lived service would keep a shorter-lived one through it.
   * @example bind(Cache).perResolution()
   */
  perResolution(): Binding<T, K> {
    return this.#with({ lifetime: 'perResolution' })
  }

  /**
   * Makes one instance for each HTTP session, kept in this process until the session ends or has been idle. Add
   * `persist` to keep its state in the session store. Boot fails with `FST_SCOPES_NO_SESSION` if the application has
   * neither `@fastify/session` nor the option `session.key`.
   * @example bind(Cart).perSession()
   */
  perSession(): Binding<T, K> {
    return this.#with({ lifetime: SESSION })
  }

  /**
   * Makes one instance for each scope of a kind from `defineScope`, such as a tenant's, and disposes it with that
   * scope. Asking for it outside such a scope throws `FST_SCOPES_NO_SCOPE`.
   * @example bind(Cache).per(Tenant)
   */
  per(kind: ScopeKind): Binding<T, K> {
    if (!(kind instanceof ScopeKind)) throw invalidOption('The argument of .per()', 'a kind from defineScope()', kind)
    return this.#with({ lifetime: kind })
  }

  /**
   * Keeps a `perSession` service's state in the session store. Each request gets a new instance, loaded from there.
   *
   * A change is saved if the request succeeds, before any `onCommit`. If the save fails, nothing commits; if a commit
   * fails, the old state is put back. State of another `version` fails the request, unless `migrate` can bring it up to
   * date.
   * @example
   * bind(Cart).perSession().persist({
   *   name: 'cart',
   *   version: 1,
   *   save: (cart) => cart.skus,
   *   load: (cart, skus) => cart.skus.push(...skus),
   * })
   */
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

  /**
   * Sets a property of each new instance, before `onCreate` runs. Boot checks the dependency like any other, and fails
   * if nothing binds it.
   * @example bind(Report).property('clock', Clock)
   */
  property<P extends keyof T>(name: P, dependency: Dependency<T[P]>): Binding<T, K> {
    return this.#with({ members: [...this.data.members, { name, call: false, deps: [dependency] }] })
  }

  /**
   * Calls a method of each new instance with these dependencies, before `onCreate` runs. Its result is not awaited. If
   * it throws, whatever asked for the service gets that error.
   * @example bind(Report).method('sendWith', [Mailer])
   */
  method<M extends keyof T>(name: M, deps: DependenciesFor<MethodArguments<T, M>>): Binding<T, K> {
    return this.#with({ members: [...this.data.members, { name, call: true, deps: deps as readonly Dependency[] }] })
  }

  /**
   * Runs `fn` for each new instance, before anything receives it. It is not awaited: for that, use `onCreateAsync`. If
   * it throws, the instance is disposed, and whatever asked for it gets that error.
   * @example bind(Cache).singleton().onCreate((cache) => cache.clear())
   */
  onCreate(fn: (instance: T) => unknown): Binding<T, K> {
    return this.#with({ onCreate: [...this.data.onCreate, { fn: callback('onCreate', fn), async: false }] })
  }

  /**
   * Runs and awaits `fn` for each new instance, before anything receives it. That makes the service asynchronous. If it
   * rejects, the instance is disposed, and whatever asked for it gets that error.
   * @example bind(Cache).singleton().onCreateAsync((cache) => cache.load())
   */
  onCreateAsync(fn: (instance: T) => unknown): Binding<T, K> {
    return this.#with({ onCreate: [...this.data.onCreate, { fn: callback('onCreateAsync', fn), async: true }] })
  }

  /**
   * Runs and awaits `fn`, once, when the work has succeeded. For a request, that is when nothing has thrown and the
   * status is below 400, before the response is sent. A service commits before those that it depends on.
   *
   * If `fn` throws, what has not committed rolls back, and the error takes the place of the response or the job's
   * result. Earlier commits are not undone. Singletons and tenants' services never commit.
   * @example bind(Ledger).perRequest().onCommit((ledger) => ledger.commit()).onRollback((ledger) => ledger.rollBack())
   */
  onCommit(fn: (instance: T) => unknown): Binding<T, K> {
    return this.#with({ onCommit: [...this.data.onCommit, callback('onCommit', fn)] })
  }

  /**
   * Runs and awaits `fn` for an instance that will not commit, because the work or a commit has failed. For a request,
   * that is before the error is sent, unless some of its code is still running. `reason` is what the work threw, if
   * anything.
   *
   * If `fn` throws, the other rollbacks still run, and the work's own error is the one that the caller sees.
   * @example bind(Upload).perRequest().onRollback((upload) => upload.delete())
   */
  onRollback(fn: (instance: T, reason: unknown) => unknown): Binding<T, K> {
    return this.#with({ onRollback: [...this.data.onRollback, callback('onRollback', fn)] })
  }

  /**
   * Runs and awaits `fn` when the instance's scope ends, after its commit or rollback, in place of
   * `Symbol.asyncDispose` or `Symbol.dispose`. The newest instance goes first, and `outcome` says how the work went.
   *
   * If `fn` throws, the others are still disposed. A request or unit of work logs the error; `dispose()` and a job
   * reject with `FST_SCOPES_DISPOSAL_FAILED`.
   * @example bind(Cache).singleton().onDestroy((cache) => cache.close())
   */
  onDestroy(fn: (instance: T, outcome: Outcome) => unknown): Binding<T, K> {
    return this.#with({ onDestroy: [...this.data.onDestroy, callback('onDestroy', fn)] })
  }

  /**
   * Makes this one of several bindings of the key, which `named(key, name)` and `keyed(key)` reach. The plain key does
   * not. Boot fails if a module binds one name twice.
   * @example bind(Mailer).toClass(SmtpMailer, [setting('EU_SMTP_URL')]).named('eu')
   */
  named(name: string): Binding<T, K> {
    if (typeof name !== 'string') throw invalidOption('The argument of .named()', 'a string')
    return this.#with({ name })
  }

  /**
   * Adds this binding to the collection that `all(key)` gives, which spans the whole application, whatever is exported.
   * The plain key does not reach it. Boot fails if it also has `when` or `whenWithin`.
   * @example bind(HealthCheck).toClass(DatabaseCheck).append()
   */
  append(): Binding<T, K> {
    return this.#with({ clash: 'append' })
  }

  /**
   * Makes this a default. It applies unless its module sees another binding of the key, and is then left out without an
   * error.
   * @example bind(Clock).toValue({ now: () => new Date() }).ifMissing()
   */
  ifMissing(): Binding<T, K> {
    return this.#with({ clash: 'ifMissing' })
  }

  /**
   * Takes the place of an earlier binding of the key in the same module, where binding it twice would fail the boot
   * with `FST_SCOPES_DUPLICATE`. To replace another module's, use the option `overrides`.
   * @example bind(Mailer).toClass(Outbox).replace()
   */
  replace(): Binding<T, K> {
    return this.#with({ clash: 'replace' })
  }

  /**
   * Applies only where `consumer` itself asks for the key. Call it again to name another. Other consumers get the plain
   * binding, and boot fails if they need one and there is none.
   * @example bind(Mailer).toClass(Outbox).when(Orders)
   */
  when(consumer: Key): Binding<T, K> {
    return this.#also({ key: consumer, direct: true })
  }

  /**
   * Applies where `ancestor` asks for the key, or anything that is built for it does, down to the first shared service.
   * `when` wins over it. Other consumers get the plain binding, and boot fails if they need one and there is none.
   * @example bind(Mailer).toClass(Outbox).whenWithin(OrdersController)
   */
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
 * Starts a binding, which says how `key` gets its instances. List it in a module's `binds`. With no further call, a
 * class is constructed anew for each consumer, with the dependencies that it declares.
 *
 * Nothing is made here. Boot checks all bindings together, and fails with one report of every missing dependency, cycle
 * and lifetime that is too long.
 * @example
 * bind(Orders).perRequest()
 * bind(Mailer).toClass(SmtpMailer, [setting('SMTP_URL')]).singleton()
 */
export function bind<K extends Key>(key: K & CheckInject<K>): Binding<InstanceOf<K>, K> {
  return new Binding(bindingData(key, false))
}

/**
 * Starts a binding that wraps the one this module sees, for every consumer. Its own dependency on `key` gives the
 * wrapped instance, whose lifetime it takes unless it states another. Boot fails if there is nothing to wrap.
 * @example decorate(Prices).toClass(CachedPrices, [Prices, Cache])
 */
export function decorate<K extends Key>(key: K): Binding<InstanceOf<K>, K> {
  return new Binding(bindingData(key, true))
}
