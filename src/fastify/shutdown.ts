import { Deadline } from '../container/deadline.js'
import { drain } from '../container/drain.js'
import { LONGEST_TIMER } from '../scope/pool.js'
import type { Attachment } from './attachment.js'
import { socketOf } from './connection.js'
import type { RequestLife } from './life.js'

/** Has `app.close()` wait for requests, up to `closeTimeout`, and then close the container. */
export function closeWithApp(attachment: Attachment, closeTimeout: number): void {
  const { app, container, tally, sessions } = attachment
  let timer: NodeJS.Timeout | undefined
  let draining: Promise<void> | undefined

  const drainRequests = async (deadline: Deadline): Promise<void> => {
    const { root } = container.runtime
    const ended = await drain(
      root,
      deadline,
      (scope) => scope.host !== undefined,
      () => tally.running > 0,
    )
    for (const { host } of ended) {
      const { request, reply } = host as RequestLife
      if (!reply?.raw.writableEnded) socketOf(request, reply)?.destroy?.()
    }
  }

  // Fastify waits for the server's connections before any `onClose` hook, so the clock has to start earlier.
  app.addHook('preClose', async () => {
    const deadline = new Deadline(closeTimeout)
    attachment.closing = deadline
    const force = (): void => {
      draining = drainRequests(deadline)
    }
    timer = setTimeout(force, Math.min(closeTimeout, LONGEST_TIMER)).unref()
  })

  app.addHook('onClose', async () => {
    clearTimeout(timer)
    const deadline = attachment.closing ?? new Deadline(closeTimeout)
    await (draining ?? drainRequests(deadline))
    sessions.close()
    await container.close(deadline)
  })
}
