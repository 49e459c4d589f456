import { randomBytes } from 'node:crypto'
import cookie from '@fastify/cookie'
import session, { type SessionStore } from '@fastify/session'
import type { FastifyInstance } from 'fastify'
import { asUrl, bind, defineModule, LOGGER, optional, profile, setting, token } from 'fastify-scopes'
import { redisSessions } from './redis-sessions.js'

const Store = token<SessionStore>('SessionStore')
const Secret = token<string>('SessionSecret')
const WEEK = 7 * 24 * 60 * 60 * 1000

const secret = setting('SESSION_SECRET', (text) => {
  if (text.length < 32) throw new RangeError('too short')
  return text
})

export const sessions = defineModule({
  name: 'sessions',
  binds: [
    profile(
      setting('REDIS_URL'),
      [
        bind(Store)
          .toAsyncFactory([setting('REDIS_URL', asUrl), LOGGER], redisSessions)
          .singleton(),
      ],
      [bind(Store).toClass(session.MemoryStore, []).singleton()],
    ),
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
  exports: [Store, Secret],
})

/** Gives one Fastify context sessions. Routes outside it never wait for the store. */
export async function useSessions(app: FastifyInstance): Promise<void> {
  await app.register(cookie)
  await app.register(session, {
    secret: app.container.resolve(Secret),
    store: await app.container.resolveAsync(Store),
    saveUninitialized: false,
    // A rolling session is written back by every request, which would let a read undo a simultaneous write.
    rolling: false,
    cookie: { secure: 'auto', sameSite: 'lax', maxAge: WEEK },
  })
}
