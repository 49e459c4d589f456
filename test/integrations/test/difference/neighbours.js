// The plugins that the difference test runs beside. `register` adds one, `routes` what uses it, and `visits` are its own
// requests. `work(request)` notes that a handler ran, and with fastify-scopes also gives the request something to commit.
import { join } from 'node:path'
import { Readable } from 'node:stream'
import cookie from '@fastify/cookie'
import session from '@fastify/session'

const load = async (name) => (await import(name)).default
const turn = () => new Promise(setImmediate)
const SESSION = { secret: 's'.repeat(32), cookie: { secure: false } }
const GZIP = { headers: { 'accept-encoding': 'gzip' } }
const EVENTS = { headers: { accept: 'text/event-stream' } }
const LONG = 'row\n'.repeat(100_000)

const compressed = {
  routes(app, { work }) {
    app.get('/long', (request) => work(request) ?? LONG)
    app.get('/rows', (request, reply) => work(request) ?? reply.type('text/plain').send(Readable.from([LONG, LONG])))
  },
  visits: [
    ['/long', GZIP],
    ['/rows', GZIP],
    ['/raw', GZIP],
  ],
}

export const NEIGHBOURS = {
  nothing: { register() {} },

  static: {
    register: async (app, { files }) => app.register(await load('@fastify/static'), { root: files, prefix: '/files' }),
    async routes(app, { work, files }) {
      const { createReadStream } = await load('fs-extra')
      app.get('/send/:name', async (request, reply) => work(request) ?? reply.sendFile(request.params.name))
      app.get('/download/:name', (request, reply) => work(request) ?? reply.download(request.params.name))
      app.get('/extra/:name', (request) => work(request) ?? createReadStream(join(files, request.params.name)))
    },
    visits: ['/files', '/send', '/download', '/extra'].flatMap((path) => [
      [`${path}/small.txt`],
      [`${path}/small.txt`, { method: 'HEAD' }],
      [`${path}/small.txt`, { headers: { range: 'bytes=1-2' } }],
      [`${path}/absent.txt`],
      [`${path}/big.bin`, { leaves: true }],
    ]),
  },

  view: {
    async register(app) {
      await app.register(await load('@fastify/view'), { engine: { ejs: await load('ejs') }, root: import.meta.dirname })
    },
    routes(app, { work }) {
      const render = (request, reply) => work(request) ?? reply.view(request.params.page, { name: 'Ada' })
      app.get('/returned/:page', async (request, reply) => render(request, reply))
      app.get('/called/:page', (request, reply) => void render(request, reply))
    },
    visits: [['/returned/page.ejs'], ['/called/page.ejs'], ['/returned/absent.ejs'], ['/called/absent.ejs']],
  },

  sse: {
    register: async (app) => app.register(await load('@fastify/sse')),
    routes(app, { work }) {
      app.get('/events', { sse: true }, async (request, reply) => {
        work(request)
        if (request.query.fails) throw new Error('no')
        await reply.sse.send({ data: 'one' })
        if (request.query.stays) return reply.sse.keepAlive()
        await turn()
        await reply.sse.send(Readable.from([{ data: 'two' }]))
      })
    },
    visits: [
      ['/events', EVENTS],
      ['/events?fails=1', EVENTS],
      ['/events?stays=1', { ...EVENTS, leaves: true }],
    ],
  },

  passport: {
    hasSessions: true,
    async register(app, tools) {
      const { Authenticator, Strategy } = await import('@fastify/passport')
      class ByQuery extends Strategy {
        authenticate({ query }) {
          if (query.user) this.success({ name: query.user })
          else this.fail()
        }
      }
      tools.passport = new Authenticator().use(new ByQuery('query'))
      tools.passport.registerUserSerializer(async (user) => user.name)
      tools.passport.registerUserDeserializer(async (name) => ({ name }))
      await app.register(cookie).register(session, SESSION)
      await app.register(tools.passport.initialize()).register(tools.passport.secureSession())
    },
    routes(app, { work, passport }) {
      const answer = async (request) => work(request) ?? { user: request.user ?? null }
      app.get('/login', { preValidation: passport.authenticate('query') }, answer)
      app.get('/away', { preValidation: passport.authenticate('query', { failureRedirect: '/ok' }) }, answer)
      app.get('/me', answer)
      app.get('/logout', async (request) => (await request.logOut()) ?? answer(request))
    },
    visits: [['/login'], ['/away'], ['/login?user=ada'], ['/me'], ['/logout'], ['/me']],
  },

  'session with connect-redis': {
    hasSessions: true,
    async register(app, { redisUrl }) {
      const [{ createClient }, { RedisStore }] = [await import('redis'), await import('connect-redis')]
      const client = await createClient({ url: redisUrl }).connect()
      app.addHook('onClose', () => client.close())
      await app.register(cookie).register(session, { ...SESSION, store: new RedisStore({ client }) })
    },
    routes(app, { work }) {
      const route = (path, act) =>
        app.get(path, async (request) => work(request) ?? (await act(request.session)) ?? 'ok')
      route('/set', (session) => session.set('options', { challenge: 'c' }))
      route('/get', (session) => ({ options: session.get('options') ?? null }))
      route('/renew', (session) => session.regenerate(['options']))
      route('/expire', (session) => void Object.assign(session.cookie, { maxAge: 0 }))
      route('/destroy', (session) => session.destroy())
    },
    visits: ['/set', '/get', '/renew', '/get', '/expire', '/get', '/set', '/destroy', '/get'].map((path) => [path]),
  },

  'middie with compression': {
    async register(app) {
      await app.register(await load('@fastify/middie'))
      app.use((await load('compression'))({ filter: () => true, threshold: 0 }))
      app.use('/middleware', (_request, response) => response.end(LONG))
    },
    routes: compressed.routes,
    visits: [...compressed.visits, ['/middleware', GZIP]],
  },

  express: {
    async register(app) {
      await app.register(await load('@fastify/express'))
      app.use('/sent', (_request, response) => response.status(201).send('sent'))
      app.use('/ended', (_request, response) => response.end('ended'))
      app.use('/failed', (_request, _response, next) => next(new Error('no')))
    },
    routes: compressed.routes,
    visits: [...compressed.visits, ['/sent'], ['/ended'], ['/failed']],
  },

  'rate-limit': {
    register: async (app) => app.register(await load('@fastify/rate-limit'), { max: 100, timeWindow: 3_600_000 }),
    routes(app, { work }) {
      app.get('/limited', { config: { rateLimit: { max: 1, timeWindow: 3_600_000 } } }, (one) => work(one) ?? 'ok')
    },
    visits: [['/limited'], ['/limited']],
  },

  Sentry: {
    /** It joins every Fastify instance that is made from now on. Its transport sends nothing anywhere. */
    async start() {
      const transport = () => ({ send: async () => ({}), flush: async () => true })
      ;(await import('@sentry/node')).init({ dsn: 'http://key@127.0.0.1/1', tracesSampleRate: 1, transport })
    },
    register() {},
  },
}
