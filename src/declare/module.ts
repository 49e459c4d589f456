import type { FastifyInstance, HTTPMethods } from 'fastify'
import { markAsOurs } from '../errors/copies.js'
import { recordLocation } from '../errors/locations.js'
import { invalidOption } from '../errors/wiring.js'
import type { RouteOptions } from './annotations.js'
import type { AnyBinding } from './binding.js'
import type { Callable } from './binding-data.js'
import type { Dependency, Mistake, ResolvedList } from './dependencies.js'
import type { CheckInject } from './inject-list.js'
import type { Interceptor } from './interception.js'
import type { Class, InstanceOf, Key } from './keys.js'

// The empty tuple has the compiler read a literal as a tuple. As an array, it would compare the type of each entry with
// every other.
/** What `binds` holds: bindings, interception rules, and lists of them. */
export type Binds = readonly [] | readonly (AnyBinding | Interceptor | Binds)[]

/** One route of a controller, made by {@link route}. */
export class Route {
  constructor(
    readonly method: string | readonly string[],
    readonly path: string,
    readonly controller: Class,
    readonly handler: string | symbol,
    readonly options: RouteOptions,
  ) {}
}

/** A module below a prefix, made by {@link routeModule}. */
export class Mount {
  constructor(
    readonly prefix: string,
    readonly module: Module,
  ) {}
}

/** A function with its dependencies, made by {@link moduleHook}. */
export class ModuleHook {
  constructor(
    readonly deps: readonly Dependency[],
    readonly fn: Callable,
  ) {}
}

/** What `defineModule` takes. */
export interface ModuleOptions<Controllers = readonly Class[]> {
  /** Names the module in messages and in the inspector. */
  readonly name: string
  /** Import it in one module, and every module sees its exports. */
  readonly global?: boolean | undefined
  /** Modules whose exports this one sees. Their routes are served too, unless you write `servicesOf(module)`. */
  readonly imports?: readonly Module[]
  /** Bindings and interception rules. Lists may nest. */
  readonly binds?: Binds
  /** Keys, and imported modules, that importers of this module see. */
  readonly exports?: readonly [] | readonly (Key | Module)[]
  /** Classes whose decorated methods are served as routes. */
  readonly controllers?: Controllers
  /** Routes from `route`, and modules that `routeModule` puts below a prefix. */
  readonly routes?: readonly (Route | Mount)[]
  /** Adds plugins, hooks and an error handler to this module's Fastify context. */
  readonly setup?: (app: FastifyInstance) => unknown
  /** Runs at boot, after the singletons are made and the modules it imports have started. */
  readonly onStart?: ModuleHook
  /** Runs as soon as closing begins, before it waits for requests and jobs: the place to stop taking work. */
  readonly onClosing?: ModuleHook
  /** Runs at shutdown, before the modules it imports stop. */
  readonly onStop?: ModuleHook
}

export const MODULE_HOOKS = ['onStart', 'onClosing', 'onStop'] as const

/** A named group of bindings and routes, made by {@link defineModule}. */
export class Module {
  readonly name: string
  readonly global: boolean
  readonly imports: readonly Module[]
  readonly binds: Binds
  readonly exports: readonly (Key | Module)[]
  readonly controllers: readonly Class[]
  readonly routes: readonly (Route | Mount)[]
  readonly setup: ModuleOptions['setup']
  readonly onStart: ModuleHook | undefined
  readonly onClosing: ModuleHook | undefined
  readonly onStop: ModuleHook | undefined

  constructor(options: ModuleOptions) {
    const name = options?.name
    if (typeof name !== 'string' || name === '') throw invalidOption('The name of a module', 'a non-empty string')
    const list = <T>(field: string, entries: readonly T[] = []): readonly T[] => {
      if (!Array.isArray(entries)) throw invalidOption(`The ${field} of module ${name}`, 'an array')
      return Object.freeze([...entries])
    }
    const hook = (field: (typeof MODULE_HOOKS)[number]): ModuleHook | undefined => {
      const given = options[field]
      if (given === undefined || given instanceof ModuleHook) return given
      throw invalidOption(`The ${field} of module ${name}`, 'a moduleHook(deps, fn)', given)
    }
    this.name = name
    if (typeof (options.global ?? false) !== 'boolean') throw invalidOption(`global in module ${name}`, 'true or false')
    this.global = options.global ?? false
    this.imports = list('imports', options.imports)
    this.binds = list<Binds[number]>('binds', options.binds)
    this.exports = list('exports', options.exports)
    this.controllers = list('controllers', options.controllers)
    this.routes = list('routes', options.routes)
    this.setup = options.setup
    this.onStart = hook('onStart')
    this.onClosing = hook('onClosing')
    this.onStop = hook('onStop')
    const stray = Object.keys(options).find((field) => !Object.hasOwn(this, field))
    if (stray !== undefined) {
      throw invalidOption(`The field "${stray}" of module ${name}`, `one of ${Object.keys(this).join(', ')}`)
    }
    Object.freeze(this)
  }
}

/** An import of a module's exports alone, made by {@link servicesOf}. */
export class ServicesOnly extends Module {
  /** The module itself, whichever way it is imported. */
  static unwrap(module: Module): Module {
    return module instanceof ServicesOnly ? ServicesOnly.unwrap(module.imports[0] as Module) : module
  }
}

markAsOurs(Module, Route, Mount, ModuleHook)

/**
 * For `imports`: takes a module's exports, without its routes or its `setup`. A plain import also serves the routes,
 * and boot warns if that leaves them outside their guard.
 * @example defineModule({ name: 'mail', imports: [servicesOf(users)] })
 */
export function servicesOf(module: Module): Module {
  // Boot reports anything else, such as the `undefined` of a circular import, with its place.
  return module instanceof Module ? new ServicesOnly({ name: module.name, imports: [module] }) : module
}

/**
 * Declares a module: a named group of bindings and routes. It sees its own bindings and what its imports export, and
 * boot fails if it needs anything else. An unknown or malformed field throws here. A module that takes options is a
 * function that returns one.
 * @example
 * const orders = defineModule({
 *   name: 'orders',
 *   imports: [database],
 *   binds: [bind(Orders).perRequest()],
 *   controllers: [OrdersController],
 *   exports: [Orders],
 * })
 */
export function defineModule<const C extends readonly Class[] = []>(
  options: ModuleOptions<C & { readonly [I in keyof C]: CheckInject<C[I]> }>,
): Module {
  const module = new Module(options)
  recordLocation(module, defineModule)
  return module
}

type MethodName<T> = { [M in keyof T]: T[M] extends (...args: never) => unknown ? M : never }[keyof T] &
  (string | symbol)

/** A method that can take what a route with the option `inject: D` passes. */
export type RouteMethod<D extends readonly Dependency[]> = (
  request: never,
  reply: never,
  ...deps: ResolvedList<D>
) => unknown

/** Demands that the method takes the route's own dependencies. */
type CheckRouteInject<Method, D extends readonly Dependency[]> = D extends readonly []
  ? unknown
  : Method extends RouteMethod<D>
    ? unknown
    : Mistake<"the option inject does not match the method's parameters after request and reply">

/**
 * Serves a controller's method without decorators. List it in a module's `routes`. The method's result is sent after
 * the commit; if it throws, the work rolls back. A name that is no method of the class does not compile.
 * @example route('GET', '/orders/:id', OrdersController, 'show')
 */
export function route<
  C extends Class,
  M extends MethodName<InstanceOf<C>> = MethodName<InstanceOf<C>>,
  const D extends readonly Dependency[] = [],
>(
  method: HTTPMethods | readonly HTTPMethods[],
  path: string,
  controller: C & CheckInject<C>,
  handler: M,
  options?: RouteOptions<D> & NoInfer<CheckRouteInject<InstanceOf<C>[M], D>>,
): Route {
  return new Route(method, path, controller, handler, options ?? {})
}

/**
 * Serves a module's routes below `prefix`, which may hold parameters. List it in a module's `routes`. It does not
 * import the module, so boot fails if you use its exports without importing `servicesOf(module)`.
 * @example defineModule({ name: 'shop', routes: [routeModule('/admin', admin)] })
 */
export function routeModule(prefix: string, module: Module): Mount {
  return new Mount(prefix, module)
}

/**
 * Makes a module's `onStart`, `onClosing` or `onStop`. It runs like a job, in a scope of its own that commits if it
 * succeeds. An `onStart` that throws fails the boot. If one of the others throws, closing goes on, and rejects at its
 * end.
 * @example defineModule({ name: 'schema', imports: [database], onStart: moduleHook([Database], (db) => db.migrate()) })
 */
export function moduleHook<const D extends readonly Dependency[]>(
  deps: D,
  fn: (...args: ResolvedList<D>) => unknown,
): ModuleHook {
  if (!Array.isArray(deps) || typeof fn !== 'function') {
    throw invalidOption('The arguments of moduleHook()', 'a dependency list and a function')
  }
  return new ModuleHook(deps, fn as Callable)
}
