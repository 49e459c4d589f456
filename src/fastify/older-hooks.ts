// Hooks and error handlers older than the plugin cannot be wrapped, so the plugin adds hooks of its own to see past
// them, which cost every request about a tenth of its time. Fastify cannot be asked whether there are any. It does
// announce each new instance, so this notes what is added from then on. It changes nothing that a request runs.
import { hasSubscribers, subscribe } from 'node:diagnostics_channel'
import type { FastifyInstance } from 'fastify'
import { isRequestHook } from './hook-names.js'
import { standInFront } from './stand-in-front.js'

const HOOKED = Symbol('fastify-scopes.hooked')

interface Watched {
  [HOOKED]?: { value: boolean }
}

const CHANNEL = 'fastify.initialization'
// Subscribers ahead of this one, such as tracing tools, may add hooks that nothing here sees.
const hadEarlierSubscribers = hasSubscribers(CHANNEL)

subscribe(CHANNEL, (message) => {
  const { fastify } = message as { fastify: FastifyInstance & Watched }
  const hooked = { value: hadEarlierSubscribers }
  Object.defineProperty(fastify, HOOKED, { value: hooked })
  for (const method of ['addHook', 'setErrorHandler', 'setNotFoundHandler']) {
    standInFront(fastify, method, (_context, args, proceed) => {
      if (method !== 'addHook' || isRequestHook(args[0])) hooked.value = true
      return proceed(args)
    })
  }
})

/** Whether requests may run code that was added before now. So they may, if the instance is older than this module. */
export const hasOlderHooks = (app: FastifyInstance): boolean => (app as Watched)[HOOKED]?.value ?? true
