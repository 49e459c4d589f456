// Hooks and error handlers are often added before the plugin, and a scope must outlast those too. Fastify offers no
// way to reach them afterwards, but it announces each new instance for instrumentation. From then on each is added
// behind a relay, which does nothing more than call it unless the plugin has been registered for the request's route.
import { hasSubscribers, subscribe } from 'node:diagnostics_channel'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { obtain } from '../graph/collections.js'
import type { Attachment } from './attachment.js'
import { isRequestHook } from './hook-names.js'
import { standInFront } from './stand-in-front.js'
import { isRefused, named, type Step, trackErrorHandler, trackHook } from './steps.js'
import { ATTACHMENT, type Attached } from './symbols.js'

/** What an instance had before the plugin. */
export interface Past {
  /** Some of it cannot be tracked, so the plugin has to see past it with markers. */
  untracked: boolean
  onSend: boolean
}

const CHANNEL = 'fastify.initialization'
const PAST = Symbol('fastify-scopes.past')
// Subscribers ahead of this one, such as tracing tools, may add hooks that nothing here sees.
const hadEarlierSubscribers = hasSubscribers(CHANNEL)

function relay(step: Step, requestAt: number, track: (attachment: Attachment) => Step): Step {
  const trackedFor = new Map<Attachment, Step>()
  return named(function (...args) {
    const attachment = ((args[requestAt] as FastifyRequest | undefined)?.server as Attached | undefined)?.[ATTACHMENT]
    const tracked = attachment === undefined ? step : obtain(trackedFor, attachment, () => track(attachment))
    return tracked.apply(this, args)
  }, step)
}

subscribe(CHANNEL, (message) => {
  const { fastify } = message as { fastify: FastifyInstance }
  const past: Past = { untracked: hadEarlierSubscribers, onSend: false }
  Object.defineProperty(fastify, PAST, { value: past })
  const isOlder = (context: FastifyInstance, step: unknown): step is Step =>
    typeof step === 'function' && (context as Attached)[ATTACHMENT] === undefined

  standInFront(fastify, 'addHook', (context, [name, hook], proceed) => {
    if (!isRequestHook(name) || !isOlder(context, hook) || isRefused(name, hook)) return proceed([name, hook])
    past.onSend ||= name === 'onSend'
    return proceed([name, relay(hook, 0, (attachment) => trackHook(attachment, name, hook))])
  })
  standInFront(fastify, 'setErrorHandler', (context, [handler], proceed) =>
    proceed([
      isOlder(context, handler) ? relay(handler, 1, (attachment) => trackErrorHandler(attachment, handler)) : handler,
    ]),
  )
  standInFront(fastify, 'setNotFoundHandler', (context, args, proceed) => {
    past.untracked ||= (context as Attached)[ATTACHMENT] === undefined
    return proceed(args)
  })
})

/** An instance that is older than this module may have anything. */
export const pastOf = (app: FastifyInstance): Past =>
  (app as { [PAST]?: Past })[PAST] ?? { untracked: true, onSend: true }
