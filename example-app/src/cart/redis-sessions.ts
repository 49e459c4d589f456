import { setTimeout as delay } from 'node:timers/promises'
import type { SessionStore } from '@fastify/session'
import { RedisStore } from 'connect-redis'
import type { FastifyBaseLogger } from 'fastify'
import { createClient } from 'redis'

const PATIENCE = 1000

type Callback<T> = (error?: unknown, result?: T) => void

/** Answers once: with what Redis says, or with an error if it says nothing in time. */
function promptly<T>(callback: Callback<T>): Callback<T> {
  let waiting = true
  const answer: Callback<T> = (error, result) => {
    clearTimeout(timer)
    if (!waiting) return
    waiting = false
    callback(error, result)
  }
  const timer = setTimeout(answer, PATIENCE, new Error('Redis did not answer in time'))
  return answer
}

/** connect-redis, made to fail at once while Redis is away and to carry on when it is back. */
export async function redisSessions(url: URL, log: FastifyBaseLogger): Promise<SessionStore & Disposable> {
  const client = createClient({ url: url.href, disableOfflineQueue: true, socket: { reconnectStrategy: () => 250 } })
  let up = true
  client.on('ready', () => {
    up = true
  })
  client.on('error', (error: Error) => {
    if (up) log.warn(`Redis is unavailable: ${error.message}`)
    up = false
  })
  // The rest of the shop works without Redis, so it starts without it too.
  await Promise.race([client.connect().catch(() => {}), delay(PATIENCE, undefined, { ref: false })])
  const store = new RedisStore({ client, prefix: 'shop:session:' }) as unknown as SessionStore
  return {
    get: (id, callback) => store.get(id, promptly(callback)),
    set: (id, session, callback) => store.set(id, session, promptly(callback)),
    destroy: (id, callback) => store.destroy(id, promptly(callback)),
    [Symbol.dispose]: () => client.destroy(),
  }
}
