import type { FastifyReply, FastifyRequest } from 'fastify'
import type { PluginState } from '../lifecycle/plugin-state.js'
import { REQUEST_CONTEXT, RequestContext, type Tracked } from '../lifecycle/request-context.js'

/** On the instance that the plugin is registered on, and so on its child contexts. */
export const CONTEXTS: unique symbol = Symbol('fastify-scopes.watcher')

export interface Instrumented {
  [CONTEXTS]?: RequestContexts
}

/** Finds the context of each request of one application. */
export class RequestContexts {
  constructor(
    readonly pluginState: PluginState,
    private readonly Life: typeof RequestContext = RequestContext,
  ) {}

  contextOf(request: FastifyRequest, reply?: FastifyReply): RequestContext {
    const context = (request as Tracked)[REQUEST_CONTEXT] ?? this.begin(request)
    if (context.reply === undefined && reply !== undefined) context.meetReply(reply)
    return context
  }

  private begin(request: FastifyRequest): RequestContext {
    const { pluginState } = this
    const context = new this.Life(pluginState, request)
    ;(request as Tracked)[REQUEST_CONTEXT] = context
    if (pluginState.uses.persistence) pluginState.sessions.meet(request)
    return context
  }
}
