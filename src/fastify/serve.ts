import type { FastifyInstance, HTTPMethods } from 'fastify'
import type { Route } from '../declare/module.js'
import type { RouteGroup, Served } from '../graph/routes.js'
import type { Attachment } from './attachment.js'
import { handlerFor } from './invoke.js'
import type { Step } from './steps.js'
import { VIEW, type Viewed } from './symbols.js'

const withSlash = (path: string): string => (path.startsWith('/') || path === '*' ? path : `/${path}`)

function addRoute(context: FastifyInstance, { method, path, controller, handler, options }: Route): void {
  const methods = method === 'ALL' ? context.supportedMethods : method
  context.route({
    ...options,
    method: (typeof methods === 'string' ? methods : [...methods]) as HTTPMethods,
    url: withSlash(path),
    handler: handlerFor(controller, (instance, _self, request, reply) =>
      ((instance as Record<string | symbol, unknown>)[handler] as Step)(request, reply),
    ),
  })
}

function addRoutes(context: FastifyInstance, { prefix, routes }: RouteGroup): void {
  const addAll = async (target: FastifyInstance): Promise<void> => {
    for (const route of routes) addRoute(target, route)
  }
  // Registering also puts the routes after the plugins that `setup` has queued.
  context.register(addAll, { prefix })
}

/** Gives a module, and each that it serves, a Fastify context with its `setup` and its routes. */
export function serve(parent: FastifyInstance, { module, prefix, children }: Served, attachment: Attachment): void {
  const { container } = attachment
  const plugin = async (context: FastifyInstance): Promise<void> => {
    ;(context as Viewed)[VIEW] = container.viewOf(module)
    await module.setup?.(context)
    for (const group of container.plan.routeGroups.get(module) ?? []) addRoutes(context, group)
    for (const child of children) serve(context, child, attachment)
  }
  parent.register(Object.defineProperty(plugin, 'name', { value: `module ${module.name}` }), { prefix })
}
