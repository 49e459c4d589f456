import { randomBytes } from 'node:crypto'
import cookie from '@fastify/cookie'
import session, { type SessionStore } from '@fastify/session'
import type { FastifyInstance } from 'fastify'
import { asUrl, bind, defineModule, LOGGER, optional, profile, type SessionLock, setting, token } from 'fastify-scopes'
import { Redis } from 'ioredis'
import { connectRedis, redisLock, redisStore, SESSION_LIFE } from './redis.js'

const Store = token<SessionStore>('SessionStore')
const Secret = token<string>('SessionSecret')
export const Lock = token<SessionLock>('SessionLock')

const secret = setting('SESSION_SECRET', (text) => {
  if (text.length < 32) throw new RangeError('too short')
  return text
})

const inRedis = [
  bind(Redis)
    .toAsyncFactory([setting('REDIS_URL', asUrl), LOGGER], connectRedis)
    .singleton()
    .onDestroy((redis) => redis.disconnect()),
  bind(Store).toFactory([Redis], redisStore).singleton(),
  bind(Lock).toFactory([Redis], redisLock).singleton(),
]

// No other process shares these sessions, so there is nobody to lock out.
const inMemory = [bind(Store).toClass(session.MemoryStore, []).singleton(), bind(Lock).toValue(async () => () => {})]

export const sessions = defineModule({
  name: 'sessions',
  binds: [
    profile(setting('REDIS_URL'), inRedis, inMemory),
    profile(
      'production',
      [bind(Secret).toAlias(secret)],
      [
        bind(Secret)
          .toFactory([optional(secret)], (given) => given ?? randomBytes(32).toString('hex'))
          .singleton(),
      ],
    ),
  ],
  exports: [Store, Secret, Lock],
})

/** Gives one Fastify context sessions. Routes outside it never wait for the store. */
export async function useSessions(app: FastifyInstance): Promise<void> {
  await app.register(cookie)
  await app.register(session, {
    secret: app.container.resolve(Secret),
    store: await app.container.resolveAsync(Store),
    saveUninitialized: false,
    rolling: false,
    cookie: { secure: 'auto', sameSite: 'lax', maxAge: SESSION_LIFE },
  })
}
