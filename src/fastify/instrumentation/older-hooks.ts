// Hooks and error handlers are often added before the plugin, and a scope must outlast those too. Fastify offers no
// way to reach them afterwards, but it announces each new instance for instrumentation. From then on each is added in
// a wrapper, which does nothing more than call it unless the plugin has been registered for the request's route.
import { hasSubscribers, subscribe } from 'node:diagnostics_channel'
import type { FastifyInstance } from 'fastify'
import { type PlannedHook, plannedHook } from '../../graph/describe/route-table.js'
import { obtain } from '../../util/collections.js'
import { isFunction } from './functions.js'
import { instrumentErrorHandler } from './handlers.js'
import { instrumentHook, isRequestHook } from './hooks.js'
import { instrumentReplyDecorators } from './reply-decorators.js'
import { type Instrumented, NEW_CONTEXT } from './request-contexts.js'
import { keepMethodWrapped, noteFastifysOwn } from './wrap-method.js'

/** What is known of an application apart from any one registration of the plugin. */
export interface AppRecord {
  /** It may have hooks or handlers that are in no wrapper. */
  hasUnseen: boolean
  /** The hooks that were added outside the plugin's contexts, or before it. */
  readonly hooks: Map<FastifyInstance, PlannedHook[]>
  /** The routes that have the option `inject`, and were added where the plugin had not loaded. */
  readonly unfilled: string[]
  /** The contexts that the plugin is registered on, each with what to call when any context gains an `onSend` hook. */
  readonly registrations: Map<FastifyInstance, () => void>
}

const CHANNEL = 'fastify.initialization'
// Subscribers ahead of this one, such as tracing tools, may add hooks that nothing here sees.
const hadEarlierSubscribers = hasSubscribers(CHANNEL)
/** By server, which all contexts of an application share. */
const records = new WeakMap<object, AppRecord>()

/** An instance that is older than this module may have anything. */
export function recordOf(app: FastifyInstance): AppRecord {
  return obtain(records, app.server, () => ({
    hasUnseen: true,
    hooks: new Map(),
    unfilled: [],
    registrations: new Map(),
  }))
}

/** A hook reaches the child contexts that exist already, so it may be a parent's that gives a route its first. */
export function announceOnSend({ registrations }: AppRecord): void {
  for (const notify of registrations.values()) notify()
}

subscribe(CHANNEL, (message) => {
  const { fastify } = message as { fastify: FastifyInstance }
  const record = Object.assign(recordOf(fastify), { hasUnseen: hadEarlierSubscribers })
  const isOlder = (context: FastifyInstance): boolean => (context as Instrumented)[NEW_CONTEXT] === undefined

  if (!hadEarlierSubscribers) noteFastifysOwn(fastify.addHook)
  fastify.addHook('onRoute', function fastifyScopes(route) {
    const isUnfilled = Array.isArray((route as { inject?: unknown }).inject) && isOlder(this)
    if (isUnfilled) record.unfilled.push(`${route.method} ${route.url}`)
  })
  keepMethodWrapped(fastify, 'addHook', (context, args, proceed, isDirect) => {
    const [name, hook] = args
    if (!isRequestHook(name) || !isFunction(hook) || !isOlder(context)) return proceed(args)
    obtain(record.hooks, context, () => []).push(plannedHook(name, hook, undefined))
    if (name === 'onSend') announceOnSend(record)
    return proceed([name, instrumentHook(name, hook, { isDirect })])
  })
  keepMethodWrapped(fastify, 'setErrorHandler', (context, args, proceed) => {
    const [handler] = args
    return proceed(isFunction(handler) && isOlder(context) ? [instrumentErrorHandler(handler, undefined)] : args)
  })
  keepMethodWrapped(fastify, 'setNotFoundHandler', (context, args, proceed) => {
    record.hasUnseen ||= isOlder(context)
    return proceed(args)
  })
  instrumentReplyDecorators(fastify)
})
