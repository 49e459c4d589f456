import cookie from '@fastify/cookie'
import session from '@fastify/session'
import { serve } from './http.js'

/** Keeps JSON text, as a store on another machine does. */
export function remoteStore(rows = new Map()) {
  const store = {
    rows,
    writes: 0,
    down: false,
    get: (id, done) => setImmediate(done, null, JSON.parse(rows.get(id) ?? 'null')),
    set(id, data, done) {
      if (store.down) return setImmediate(done, new Error('store is down'))
      store.writes++
      rows.set(id, JSON.stringify(data))
      setImmediate(done)
    },
    destroy: (id, done) => setImmediate(done, void rows.delete(id)),
  }
  return store
}

export const sessions = (options) => (app) =>
  app.register(cookie).register(session, {
    secret: 's'.repeat(32),
    cookie: { secure: false },
    saveUninitialized: false,
    rolling: false,
    ...options,
  })

/** A browser: it sends back the cookie it was last given, to any server. */
export function browser(jar = { cookie: '' }) {
  const visit = async ({ get }, path = '/') => {
    const response = await get(path, { headers: jar })
    jar.cookie = response.headers.getSetCookie().at(-1)?.split(';')[0] ?? jar.cookie
    return response.ok ? response.text() : response.status
  }
  return Object.assign(visit, { jar })
}

/** `serve`, with @fastify/session registered 'before' or 'after' the plugin. */
export const servingSessions =
  (order) =>
  (options, { routes, ...more }) =>
    serve({
      ...more,
      before: order === 'before' ? sessions(options) : undefined,
      routes: async (app) => {
        if (order === 'after') await sessions(options)(app)
        routes(app)
      },
    })
