// Hooks and error handlers are often added before the plugin, and a scope must outlast those too. Fastify offers no
// way to reach them afterwards, but it announces each new instance for instrumentation. From then on each is added
// behind a relay, which does nothing more than call it unless the plugin has been registered for the request's route.
import { hasSubscribers, subscribe } from 'node:diagnostics_channel'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { type PlannedHook, plannedHook } from '../../graph/describe/route-table.js'
import { obtain } from '../../util/collections.js'
import { disguised, isStep, type Step } from './functions.js'
import { stayInFront } from './stand-in-front.js'
import { isRequestHook, watchErrorHandler, watchHook } from './steps.js'
import { WATCHER, type Watched, type Watcher } from './watcher.js'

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

function relay(step: Step, requestAt: number, watch: (watcher: Watcher) => Step): Step {
  const watchedFor = new Map<Watcher, Step>()
  return disguised(step, function (...args) {
    const watcher = ((args[requestAt] as FastifyRequest | undefined)?.server as Watched | undefined)?.[WATCHER]
    if (watcher === undefined) return step.apply(this, args)
    return (watchedFor.get(watcher) ?? obtain(watchedFor, watcher, () => watch(watcher))).apply(this, args)
  })
}

subscribe(CHANNEL, (message) => {
  const { fastify } = message as { fastify: FastifyInstance }
  const past: Past = { hasUnseen: hadEarlierSubscribers, hooks: new Map() }
  Object.defineProperty(fastify, PAST, { value: past })
  const isOlder = (context: FastifyInstance): boolean => (context as Watched)[WATCHER] === undefined

  stayInFront(fastify, 'addHook', (context, args, proceed) => {
    const [name, hook] = args
    if (!isRequestHook(name) || !isStep(hook) || !isOlder(context)) return proceed(args)
    obtain(past.hooks, context, () => []).push(plannedHook(name, hook, undefined))
    return proceed([name, relay(hook, 0, (watcher) => watchHook(watcher, name, hook))])
  })
  stayInFront(fastify, 'setErrorHandler', (context, args, proceed) => {
    const [handler] = args
    if (!isStep(handler) || !isOlder(context)) return proceed(args)
    const watch = (watcher: Watcher): Step =>
      watchErrorHandler(watcher, handler, watcher.attachment.container.plan.root)
    return proceed([relay(handler, 1, watch)])
  })
  stayInFront(fastify, 'setNotFoundHandler', (context, args, proceed) => {
    past.hasUnseen ||= isOlder(context)
    return proceed(args)
  })
})

/** An instance that is older than this module may have anything. */
export const pastOf = (app: FastifyInstance): Past =>
  (app as { [PAST]?: Past })[PAST] ?? { hasUnseen: true, hooks: new Map() }
