import type { Socket } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Deadline } from '../container/deadline.js'
import { drain } from '../container/drain.js'
import { LONGEST_TIMER } from '../util/promises.js'
import type { PluginState } from './lifecycle/plugin-state.js'
import type { RequestContext } from './lifecycle/request-context.js'
import { socketOf } from './response/connection.js'
import { hasEnded } from './response/held-end.js'
import { hasQueuedResponse } from './response/pipelines.js'

/** Has `app.close()` wait for requests, up to `closeTimeout`, and then close the container. */
export function closeWithApp(pluginState: PluginState): void {
  const { app, container, sessions } = pluginState
  let timer: NodeJS.Timeout | undefined
  let draining: Promise<void> | undefined

  // Node can close all of a server's connections, but not those of HTTP/2 nor those that were upgraded.
  const sockets = new Set<Socket>()
  function forget(this: Socket): void {
    sockets.delete(this)
  }
  for (const event of ['connection', 'secureConnection']) {
    app.server.on?.(event, (socket: Socket) => sockets.add(socket.once('close', forget)))
  }

  const drainRequests = async (deadline: Deadline): Promise<void> => {
    const ended = await drain(
      container.runtime.root,
      deadline,
      (scope) => scope.host !== undefined,
      () => container.steps.running > 0,
    )
    // A commit that was running has had its time, and its response goes out now.
    if (ended.length > 0) await nextTurn()
    for (const { host } of ended) {
      const { request, reply } = host as RequestContext
      if (reply === undefined || !hasEnded(reply.raw)) socketOf(request, reply)?.destroy?.()
    }
  }

  // Fastify waits for the server's connections before any `onClose` hook, so the clock has to start earlier.
  app.addHook('preClose', async function fastifyScopes() {
    const deadline = container.beginClosing()
    pluginState.isClosing = true
    const force = (): void => {
      draining = drainRequests(deadline).then(() => {
        for (const socket of sockets) socket.destroy()
      })
    }
    // A socket that is not being read holds up the server, but not the process. This timer must do that.
    timer = setTimeout(force, Math.min(deadline.left, LONGEST_TIMER))
    // Node takes a connection for idle as soon as its first response has ended, whatever is queued behind that.
    if (pluginState.mayCommit) await deadline.until(() => ![...sockets].some(hasQueuedResponse))
  })

  app.addHook('onClose', async function fastifyScopes() {
    clearTimeout(timer)
    await (draining ?? drainRequests(container.beginClosing()))
    try {
      await container.dispose()
    } finally {
      sessions.close()
    }
  })
}
