// Fastify, and the plugins beside this one, behave as they do without it.
import { once } from 'node:events'
import { PassThrough, Readable, Stream } from 'node:stream'
import {
  bind,
  current,
  defineModule,
  defineScope,
  injected,
  injectedHook,
  REQUEST,
  route,
  scopeKey,
  token,
} from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { gate, turns } from '../support/boot.js'
import { GET, pause, serve, Unit } from '../support/http.js'
import { serveLedger, Work } from '../support/ledger.js'

const ROLE = Symbol('role')
const marked = (fn) => Object.assign(fn, { role: 'admin', [ROLE]: 'admin' })

describe.each(['before', 'routes'])('an onRoute hook added in `%s` sees', (when) => {
  async function seenOf(add, module = {}) {
    const seen = []
    const watch = (app) =>
      app.addHook('onRoute', (options) => void (options.method === 'GET' && seen.push({ ...options })))
    await serve({
      before: when === 'before' ? watch : undefined,
      module: {
        ...module,
        setup: (app) => {
          if (when === 'routes') watch(app)
          add?.(app)
        },
      },
    })
    return seen[0]
  }
  const traits = ({ name, length, role, [ROLE]: hidden }) => [name, length, role, hidden]

  it('a handler’s name, length, kind, properties and metadata', async () => {
    const listUsers = marked(async function listUsers(_request) {})
    Reflect.defineMetadata('roles', ['admin'], listUsers)
    const { handler } = await seenOf((app) => app.get('/', listUsers))
    expect([...traits(handler), handler.constructor.name, Reflect.getMetadata('roles', handler)]).toEqual([
      'listUsers',
      1,
      'admin',
      'admin',
      'AsyncFunction',
      ['admin'],
    ])
  })

  it('those of an injected handler, and of a controller’s method', async () => {
    class Users {
      list() {}
    }
    marked(Users.prototype.list)
    const handlers = [
      (
        await seenOf((app) =>
          app.get(
            '/',
            injected(
              [],
              marked(function list() {}),
            ),
          ),
        )
      ).handler,
      (await seenOf(undefined, { routes: [route('GET', '/', Users, 'list')] })).handler,
    ]
    expect(handlers.map(traits)).toEqual(Array(2).fill(['list', 2, 'admin', 'admin']))
  })

  it('the very hooks of a route', async () => {
    const authenticate = async () => {}
    expect((await seenOf((app) => app.get('/', { preHandler: [authenticate] }, () => {}))).preHandler).toEqual([
      authenticate,
    ])
  })
})

it('what a later plugin wraps around a handler counts as the request’s code', async () => {
  const stop = pause()
  const { send, ended, events } = await serve({
    routes: (app) => {
      app.addHook('onRoute', (options) => {
        const { handler } = options
        options.handler = async (request, reply) =>
          (await handler(request, reply, 'extra')) ?? (await stop.wait()) ?? request.scope.resolve(Unit).use('wrapper')
      })
      app.get(
        '/',
        injected([Unit], async (unit, _request, _reply, extra) => unit.use(extra)),
      )
    },
  })
  const client = await send(GET())
  await stop.reached
  await client.leave()
  await turns()
  stop.resume()
  await ended()
  expect(events).toEqual(['extra', 'wrapper', 'disposed'])
})

it('a hook is checked at boot and seen to end behind a tool that replaces addHook later', async () => {
  const trace = (app) => {
    const { addHook } = app
    app.addHook = function (name, hook) {
      return addHook.call(this, name, function traced(...args) {
        return hook.apply(this, args)
      })
    }
    return app
  }
  await expect(
    serve({
      routes: (app) =>
        trace(app).addHook(
          'onRequest',
          injectedHook([token('Absent')], () => {}),
        ),
    }),
  ).rejects.toThrow('Nothing binds Absent')
  const { get, ended } = await serve({
    routes: (app) =>
      trace(app)
        .addHook('onResponse', (_request) => {})
        .get(
          '/',
          injected([Unit], () => 'ok'),
        ),
  })
  await get()
  expect((await ended()).aborted).toBe(false)
})

it('a Response is the same object in onSend, with the same body', async () => {
  const response = new Response('ok')
  const { body } = response
  let seen
  const onSend = async (_request, _reply, payload) => {
    seen = [payload === response, payload.body === body, payload.body.locked]
  }
  const { get } = await serveLedger({
    routes: (app) =>
      app.get(
        '/',
        { onSend },
        injected([Work], () => response),
      ),
  })
  expect([await (await get()).text(), seen]).toEqual(['ok', [true, true, false]])
})

it('Fastify logs a promise that rejects after the reply, also while the commit runs', async () => {
  const { get, logs, stored } = await serveLedger({
    routes: (app) =>
      app.get(
        '/',
        injected(
          [Work],
          async (work, _request, reply) => work.write('row') && reply.send('ok').sent && JSON.parse('{'),
        ),
      ),
  })
  expect([await (await get()).text(), stored, logs.map(({ msg }) => msg)]).toEqual([
    'ok',
    ['row'],
    [expect.stringContaining('Promise errored')],
  ])
})

it('reply.callNotFound() uses the module of the not-found handler', async () => {
  const Page = token('Page')
  const inner = defineModule({
    name: 'inner',
    binds: [bind(Page).toValue('inner')],
    setup: (app) =>
      app.get(
        '/',
        injected([Page], (_page, _request, reply) => reply.callNotFound()),
      ),
  })
  const { get } = await serve({
    binds: [bind(Page).toValue('root')],
    module: {
      imports: [inner],
      setup: (app) => app.setNotFoundHandler(injected([Page], (page, { scope }) => [page, scope.resolve(Page)])),
    },
  })
  expect(await (await get()).json()).toEqual(['root', 'root'])
})

describe.each([
  ['no hook', {}],
  ['an onSend hook', { onSend: (_request, _reply, _payload, done) => done() }],
])('with %s, a commit loses nothing of', (_hook, options) => {
  const classic = () =>
    Object.assign(new Stream(), {
      readable: true,
      write(chunk) {
        this.emit('data', chunk)
      },
      end() {
        this.emit('end')
      },
    })
  const STREAMS = {
    'a flowing stream': () => new PassThrough().on('data', () => {}),
    'a stream that is resumed while it is held': () => {
      const stream = new PassThrough()
      setImmediate(() => stream.resume())
      return stream
    },
    'a stream that never emits close': () => new PassThrough({ emitClose: false, autoDestroy: false }),
    'a classic stream': classic,
  }
  it.each(
    Object.keys(STREAMS).flatMap((kind) => [
      [kind, 'during'],
      [kind, 'after'],
    ]),
  )('%s that ends %s it', async (kind, when) => {
    const stop = pause()
    const body = STREAMS[kind]()
    const { get, idle, steps } = await serveLedger({
      commit: stop.wait,
      routes: (app) =>
        app.get(
          '/',
          options,
          injected([Work], () => body),
        ),
    })
    const pending = get()
    await stop.reached
    body.write('first ')
    await turns()
    if (when === 'after') await (stop.resume() ?? pending)
    body.write('second')
    body.end()
    await turns()
    stop.resume()
    expect(await (await pending).text()).toBe('first second')
    await idle()
    expect(steps).toEqual(['commit', 'close'])
  })
})

describe('current', () => {
  class Reader {
    static inject = [current(REQUEST)]
    constructor(readonly request) {}
    who = () => this.request().query.who
  }
  const serveWith = (handler) =>
    serve({ binds: [bind(Reader).singleton()], routes: (app) => app.get('/', injected([Reader], handler)) })
  function* rows({ who }) {
    // Enough to meet back-pressure, after which the socket asks for more.
    for (let row = 0; row < 20; row++) yield Buffer.alloc(1 << 19, who())
  }

  it.each([
    ['a thenable', ({ who }) => ({ then: (give) => give(who()) })],
    [
      'a lazy promise',
      ({ who }) =>
        new (class extends Promise {
          then(give) {
            give(who())
          }
        })(() => {}),
    ],
    ['toJSON', async ({ who }) => ({ toJSON: who })],
    ['a Node stream', (reader) => Readable.from(rows(reader))],
    ['a web stream', (reader) => ReadableStream.from(rows(reader))],
  ])('finds the request in %s that a handler returns', async (_what, handler) => {
    const { get } = await serveWith(handler)
    const texts = await Promise.all(['a', 'b'].map(async (who) => (await get(`/?who=${who}`)).text()))
    expect(texts.map((text) => [...new Set(text.replaceAll('"', ''))])).toEqual([['a'], ['b']])
  })

  it('finds its own request in a pooled callback that scope.wrap has pinned', async () => {
    const [queue, queued] = [[], gate()]
    const { get } = await serveWith(({ who }, { query, scope }) => {
      if (query.who === 'b') return queue.map((callback) => callback())
      return new Promise((resolve) => queued.open(queue.push(who, scope.wrap(who), () => resolve('done'))))
    })
    const first = get('/?who=a')
    await queued
    expect(await (await get('/?who=b')).json()).toEqual(['b', 'a', null])
    await first
  })

  it('finds a unit of work, which has the request’s values and tenant', async () => {
    const Tenant = defineScope('tenant', { key: (request) => request.query.who })
    const [User, Settings] = [token('User'), token('Settings')]
    const { get } = await serveLedger({
      binds: [
        bind(User).supplied(),
        bind(Settings)
          .toFactory([scopeKey(Tenant)], (key) => ({ key }))
          .per(Tenant),
      ],
      routes: (app) =>
        app.get(
          '/',
          injected([current(Work)], (now, request) => {
            request.scope.supply(User, 'ada')
            return request.scope.runInScope(async (unit) => {
              await turns()
              const shared = unit.resolve(Settings) === request.scope.resolve(Settings)
              return [now() === unit.resolve(Work), unit.resolve(REQUEST) === request, unit.resolve(User), shared]
            })
          }),
        ),
    })
    expect(await (await get('/?who=a')).json()).toEqual([true, true, 'ada', true])
  })
})

it('closing lets go of the connection of a request that used no scope', async () => {
  const stop = pause()
  const { app, send } = await serve({
    server: { forceCloseConnections: false },
    options: { closeTimeout: 60_000 },
    routes: (app) => app.get('/', async () => (await stop.wait()) ?? 'ok'),
  })
  const { socket } = await send(GET())
  await stop.reached
  const closed = app.close()
  await turns()
  stop.resume()
  expect(String((await once(socket, 'data'))[0])).toContain('Connection: keep-alive')
  await closed
})
