import { once } from 'node:events'
import type { SessionStore } from '@fastify/session'
import type { FastifyBaseLogger } from 'fastify'
import type { SessionLock } from 'fastify-scopes'
import { Redis } from 'ioredis'
import { Mutex } from 'redis-semaphore'

const PATIENCE = 1000
/** A lock lapses after this long, so a process that dies with it blocks one session for no longer. */
export const LEASE = 5000
export const SESSION_LIFE = 7 * 24 * 60 * 60 * 1000

/** A client that fails at once while Redis is away, and carries on when it is back. */
export async function connectRedis(url: URL, log: FastifyBaseLogger): Promise<Redis> {
  const redis = new Redis(url.href, {
    commandTimeout: PATIENCE,
    enableOfflineQueue: false,
    maxRetriesPerRequest: 0,
    retryStrategy: () => 250,
  })
  const warn = (error: Error): void => log.warn(`Redis is unavailable: ${error.message}`)
  redis.on('error', () => {})
  redis.once('error', warn)
  redis.on('ready', () => redis.off('error', warn).once('error', warn))
  // The rest of the shop works without Redis, so it starts without it too.
  await once(redis, 'ready', { signal: AbortSignal.timeout(PATIENCE) }).catch(() => {})
  return redis
}

export function redisStore(redis: Redis): SessionStore {
  const key = (id: string): string => `shop:session:${id}`
  // Only the message is passed on: the client's errors hold the command, and with it the session's id.
  const answer = <T>(work: Promise<T>, done: (error?: unknown, result?: T) => void): void =>
    void work.then(
      (result) => done(undefined, result),
      (error: Error) => done(new Error(`The session store failed: ${error.message}`)),
    )
  return {
    get: (id, done) =>
      answer(
        redis.get(key(id)).then((text) => JSON.parse(text ?? 'null')),
        done,
      ),
    set: (id, session, done) => answer(redis.set(key(id), JSON.stringify(session), 'PX', SESSION_LIFE), done),
    destroy: (id, done) => answer(redis.del(key(id)), done),
  }
}

export function redisLock(redis: Redis): SessionLock {
  return async (name, signal) => {
    const mutex = new Mutex(redis, `shop:${name}`, { lockTimeout: LEASE, refreshInterval: 0 })
    await mutex.acquire(signal)
    return () => mutex.release()
  }
}
