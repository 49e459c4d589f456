// Hooks and error handlers are often added before the plugin, and a scope must outlast those too. Fastify offers no
// way to reach them afterwards, but it announces each new instance for instrumentation. From then on each is added
// behind a relay, which does nothing more than call it unless the plugin has been registered for the request's route.
import { hasSubscribers, subscribe } from 'node:diagnostics_channel'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { type PlannedHook, plannedHook } from '../../graph/describe/route-table.js'
import { obtain } from '../../util/collections.js'
import { type AnyFunction, isFunction, transparentWrapper } from './functions.js'
import { CONTEXTS, type Instrumented, type RequestContexts } from './request-contexts.js'
import { instrumentErrorHandler, instrumentHook, isRequestHook } from './steps.js'
import { keepMethodWrapped } from './wrap-method.js'

/** What an instance had before the plugin. */
export interface Past {
  /** It may have hooks or handlers that are behind no relay. */
  hasUnseen: boolean
  /** The hooks that are behind one, by context. */
  readonly hooks: Map<FastifyInstance, PlannedHook[]>
}

const CHANNEL = 'fastify.initialization'
const PAST = Symbol('fastify-scopes.past')
// Subscribers ahead of this one, such as tracing tools, may add hooks that nothing here sees.
const hadEarlierSubscribers = hasSubscribers(CHANNEL)

function relay(step: AnyFunction, requestAt: number, watch: (contexts: RequestContexts) => AnyFunction): AnyFunction {
  const watchedFor = new Map<RequestContexts, AnyFunction>()
  return transparentWrapper(step, function (...args) {
    const contexts = ((args[requestAt] as FastifyRequest | undefined)?.server as Instrumented | undefined)?.[CONTEXTS]
    if (contexts === undefined) return step.apply(this, args)
    return (watchedFor.get(contexts) ?? obtain(watchedFor, contexts, () => watch(contexts))).apply(this, args)
  })
}

subscribe(CHANNEL, (message) => {
  const { fastify } = message as { fastify: FastifyInstance }
  const past: Past = { hasUnseen: hadEarlierSubscribers, hooks: new Map() }
  Object.defineProperty(fastify, PAST, { value: past })
  const isOlder = (context: FastifyInstance): boolean => (context as Instrumented)[CONTEXTS] === undefined

  keepMethodWrapped(fastify, 'addHook', (context, args, proceed) => {
    const [name, hook] = args
    if (!isRequestHook(name) || !isFunction(hook) || !isOlder(context)) return proceed(args)
    obtain(past.hooks, context, () => []).push(plannedHook(name, hook, undefined))
    return proceed([name, relay(hook, 0, (contexts) => instrumentHook(contexts, name, hook))])
  })
  keepMethodWrapped(fastify, 'setErrorHandler', (context, args, proceed) => {
    const [handler] = args
    if (!isFunction(handler) || !isOlder(context)) return proceed(args)
    const watch = (contexts: RequestContexts): AnyFunction =>
      instrumentErrorHandler(contexts, handler, contexts.pluginState.container.plan.root)
    return proceed([relay(handler, 1, watch)])
  })
  keepMethodWrapped(fastify, 'setNotFoundHandler', (context, args, proceed) => {
    past.hasUnseen ||= isOlder(context)
    return proceed(args)
  })
})

/** An instance that is older than this module may have anything. */
export const pastOf = (app: FastifyInstance): Past =>
  (app as { [PAST]?: Past })[PAST] ?? { hasUnseen: true, hooks: new Map() }
