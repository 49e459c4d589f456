import type { FastifyInstance, HTTPMethods } from 'fastify'
import type { Entry } from '../../compile/entry.js'
import type { RootContainer } from '../../container/container.js'
import type { Module, Route } from '../../declare/module.js'
import { methodOf } from '../../graph/collect/handlers.js'
import type { Served } from '../../graph/collect/layout.js'
import { withSlash } from '../../graph/describe/route-table.js'
import type { PlanNode } from '../../graph/node.js'
import type { AnyFunction } from '../instrumentation/functions.js'
import { injections, type Use } from '../instrumentation/injection.js'
import { PLACE, type Placed } from '../lifecycle/plugin-state.js'
import { bootStep } from './boot-step.js'
import { handlerFor, named } from './invoke.js'

function controllerHandler(container: RootContainer, module: Module, route: Route): AnyFunction {
  const { controller, handler: name, options } = route
  const node = container.plan.routeNodes.get(module)?.get(route) as PlanNode
  const call: Use = (instance, _self, args) => {
    const methods = instance as Record<string | symbol, AnyFunction>
    return args.length === 2
      ? (methods[name] as AnyFunction)(args[0], args[1])
      : (methods[name] as AnyFunction)(...args)
  }
  const callWithOwn: Use = (values, self, args) =>
    call((values as unknown[])[0], self, args.toSpliced(2, 0, ...(values as unknown[]).slice(1)))
  // webpack 5.114.1's minifier takes a variable with no initial value for undefined here, and drops the assignment.
  let entry: Entry | null = null
  const entryIn = (): Entry => {
    entry ??= container.compiler.entry(node)
    return entry
  }
  const resolveAndInvoke = { entryIn, use: options.inject === undefined ? call : callWithOwn }
  const handler = handlerFor(resolveAndInvoke)
  injections.set(handler, { declare: () => node, resolveAndInvoke })
  return named(methodOf(controller, name), Object.defineProperty(handler, 'name', { value: String(name) }))
}

const isPlain = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype

/** Keeps hidden properties too, such as those of a TypeBox schema. */
function copyOf<T>(value: T): T {
  if (Array.isArray(value)) return [...value] as T
  if (!isPlain(value)) return value
  const copy = { ...value }
  for (const key of Reflect.ownKeys(value)) {
    if (!Object.hasOwn(copy, key))
      Object.defineProperty(copy, key, Object.getOwnPropertyDescriptor(value, key) as object)
  }
  return copy
}

/**
 * Plugins change a route's options in place: they push a hook, set a field of `config`, or add a tag or a response to
 * `schema`. Those of a controller are shared by its routes, and those of a module by its mounts, so each gets copies.
 */
function ownOptions({ inject: _inject, ...shared }: Route['options']): Route['options'] {
  const options: Record<string, unknown> = Object.fromEntries(
    Object.entries(shared).map(([name, value]) => [name, copyOf(value)]),
  )
  const { schema } = options
  if (isPlain(schema)) {
    for (const [part, value] of Object.entries(schema)) {
      if (part === 'response' || Array.isArray(value)) Object.assign(schema, { [part]: copyOf(value) })
    }
  }
  return { ...shared, ...options }
}

/**
 * Fastify serves the path `/` below a prefix with and without its slash. It announces the route without, but then
 * writes the slash into the options that it has announced, and @fastify/swagger reads those later. This undoes that.
 */
function keepAnnouncedAddresses(context: FastifyInstance): void {
  context.addHook('onRoute', function fastifyScopes(options) {
    const { url, path, routePath } = options
    if (routePath === '') context.after(() => void Object.assign(options, { url, path, routePath }))
  })
}

function addRoute(context: FastifyInstance, container: RootContainer, module: Module, route: Route): void {
  const methods = route.method === 'ALL' ? context.supportedMethods : route.method
  context.route({
    ...ownOptions(route.options),
    method: (typeof methods === 'string' ? methods : [...methods]) as HTTPMethods,
    url: withSlash(route.path),
    handler: controllerHandler(container, module, route),
  })
}

/** Gives a module, and each that it serves, a Fastify context with its `setup` and its routes. */
export function serve(parent: FastifyInstance, place: Served, container: RootContainer, prefix = place.prefix): void {
  const { module, children } = place
  if (module.setup === undefined && children.length === 0 && !container.plan.routeGroups.get(module)?.length) return
  const plugin = async (context: FastifyInstance): Promise<void> => {
    ;(context as Placed)[PLACE] = place
    const { setup } = module
    if (setup !== undefined)
      await bootStep(context, container, `setup of ${module.name}`, () => setup.call(module, context))
    for (const group of container.plan.routeGroups.get(module) ?? []) {
      const addAll = async (target: FastifyInstance): Promise<void> => {
        keepAnnouncedAddresses(target)
        for (const route of group.routes) addRoute(target, container, module, route)
      }
      // Registering also puts the routes after the plugins that `setup` has queued.
      context.register(addAll, { prefix: group.prefix })
    }
    for (const child of children) serve(context, child, container)
  }
  parent.register(Object.defineProperty(plugin, 'name', { value: `module ${module.name}` }), { prefix })
}
