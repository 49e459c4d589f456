import type { FastifyInstance, HTTPMethods, RouteShorthandOptions } from 'fastify'
import { invalidOption } from '../errors/wiring.js'
import type { AnyBinding, CheckInject } from './binding.js'
import type { Callable } from './binding-data.js'
import type { Dependency, ResolvedList } from './dependencies.js'
import type { Interceptor } from './interception.js'
import type { Class, InstanceOf, Key } from './keys.js'

/**
 * What `binds` holds: bindings, interception rules, and lists of them. The empty tuple has the compiler read a
 * literal as a tuple; as an array, it would compare the type of each entry with every other.
 */
export type Binds = readonly [] | readonly (AnyBinding | Interceptor | Binds)[]

/** One route of a controller, made by {@link route}. */
export class Route {
  constructor(
    readonly method: string | readonly string[],
    readonly path: string,
    readonly controller: Class,
    readonly handler: string | symbol,
    readonly options: RouteShorthandOptions,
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

export interface ModuleOptions<Controllers = readonly Class[]> {
  readonly name: string
  /** Modules whose exports this one sees. Their routes are served too. */
  readonly imports?: readonly Module[]
  readonly binds?: Binds
  /** Keys, and imported modules, that importers of this module see. */
  readonly exports?: readonly [] | readonly (Key | Module)[]
  readonly controllers?: Controllers
  readonly routes?: readonly (Route | Mount)[]
  /** Adds plugins, hooks and an error handler to this module's Fastify context. */
  readonly setup?: (app: FastifyInstance) => unknown
  /** Runs at boot, after the singletons are made and the modules it imports have started. */
  readonly onStart?: ModuleHook
  /** Runs at shutdown, before the modules it imports stop. */
  readonly onStop?: ModuleHook
}

/** A named group of bindings and routes, made by {@link defineModule}. */
export class Module {
  readonly name: string
  readonly imports: readonly Module[]
  readonly binds: Binds
  readonly exports: readonly (Key | Module)[]
  readonly controllers: readonly Class[]
  readonly routes: readonly (Route | Mount)[]
  readonly setup: ModuleOptions['setup']
  readonly onStart: ModuleHook | undefined
  readonly onStop: ModuleHook | undefined

  constructor(options: ModuleOptions) {
    const name = options?.name
    if (typeof name !== 'string' || name === '') throw invalidOption('The name of a module', 'a non-empty string')
    const list = <T>(field: string, entries: readonly T[] = []): readonly T[] => {
      if (!Array.isArray(entries)) throw invalidOption(`The ${field} of module ${name}`, 'an array')
      return Object.freeze([...entries])
    }
    const hook = (field: 'onStart' | 'onStop'): ModuleHook | undefined => {
      const given = options[field]
      if (given === undefined || given instanceof ModuleHook) return given
      throw invalidOption(`The ${field} of module ${name}`, 'a moduleHook(deps, fn)')
    }
    this.name = name
    this.imports = list('imports', options.imports)
    this.binds = list<Binds[number]>('binds', options.binds)
    this.exports = list('exports', options.exports)
    this.controllers = list('controllers', options.controllers)
    this.routes = list('routes', options.routes)
    this.setup = options.setup
    this.onStart = hook('onStart')
    this.onStop = hook('onStop')
    const stray = Object.keys(options).find((field) => !Object.hasOwn(this, field))
    if (stray !== undefined) {
      throw invalidOption(`The field "${stray}" of module ${name}`, `one of ${Object.keys(this).join(', ')}`)
    }
    Object.freeze(this)
  }
}

/** Declares a module. A configurable module is a function that returns one. */
export function defineModule<const C extends readonly Class[] = []>(
  options: ModuleOptions<C & { readonly [I in keyof C]: CheckInject<C[I]> }>,
): Module {
  return new Module(options)
}

type MethodName<T> = { [M in keyof T]: T[M] extends (...args: never) => unknown ? M : never }[keyof T] &
  (string | symbol)

/**
 * Serves a controller's method, without decorators.
 * @example route('GET', '/orders/:id', OrdersController, 'show')
 */
export function route<C extends Class>(
  method: HTTPMethods | readonly HTTPMethods[],
  path: string,
  controller: C & CheckInject<C>,
  handler: MethodName<InstanceOf<C>>,
  options: RouteShorthandOptions = {},
): Route {
  return new Route(method, path, controller, handler, options)
}

/** Serves a module's routes below `prefix`, which may hold parameters. It grants no visibility. */
export function routeModule(prefix: string, module: Module): Mount {
  return new Mount(prefix, module)
}

/**
 * A module's `onStart` or `onStop`. It runs like a job: in a scope of its own, which commits if it succeeds.
 * @example onStart: moduleHook([Database], (database) => database.migrate())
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
