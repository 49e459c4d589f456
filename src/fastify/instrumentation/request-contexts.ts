import type { FastifyReply, FastifyRequest } from 'fastify'

import { REQUEST_CONTEXT, RequestContext, type Tracked } from '../lifecycle/request-context.js'

/** On the instance that the plugin is registered on, and so on its child contexts. */
export const NEW_CONTEXT: unique symbol = Symbol('fastify-scopes.newContext')

export interface Instrumented {
  [NEW_CONTEXT]?: (request: FastifyRequest) => RequestContext
}

function begin(request: FastifyRequest): RequestContext | undefined {
  const context = (request.server as Instrumented | undefined)?.[NEW_CONTEXT]?.(request)
  if (context === undefined) return undefined
  ;(request as Tracked)[REQUEST_CONTEXT] = context
  if (context.pluginState.uses.persistence === true) context.pluginState.sessions.meet(request)
  return context
}

/**
 * The context of a request, made when it is first met. It belongs to the registration that is nearest to the route, and
 * there is none outside all registrations of this copy of the library.
 */
export function contextOf(request: FastifyRequest, reply: FastifyReply | undefined): RequestContext | undefined {
  const context = (request as Tracked)[REQUEST_CONTEXT] ?? begin(request)
  // V8 knows this from the context's shape, where `instanceof` would walk its prototypes for each hook.
  if (context === undefined || context.base !== RequestContext) return undefined
  if (context.reply === undefined && reply !== undefined) context.meetReply(reply)
  return context
}
