import Fastify from 'fastify'
import fastifyScopes, {
  All,
  APP,
  bind,
  Controller,
  createContainer,
  current,
  Delete,
  defineModule,
  Get,
  Head,
  injected,
  injectedHook,
  LOGGER,
  Options,
  Patch,
  Post,
  Put,
  REPLY,
  REQUEST,
  route,
  routeModule,
  token,
} from 'fastify-scopes'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { codeOf, gate, moduleOf, rejection, turns } from '../support/boot.js'
import { json, serve, Unit, unitOf } from '../support/http.js'

const Name = token('Name')
const texts = (get, ...paths) => Promise.all(paths.map(async (path) => (await get(path)).text()))
function bareApp(options) {
  const app = Fastify(options)
  onTestFinished(() => app.close())
  return app
}

describe('a controller', () => {
  it('serves each method below its prefix, inherited routes too', async () => {
    class Base {
      @Get('/base') base() {
        return 'base'
      }
      @Get('/old') moved() {
        return 'old'
      }
    }
    @Controller('/things')
    class Things extends Base {
      @Get() @Post('/') @Put() @Patch() @Delete() @Options() root(request) {
        return request.method
      }
      @Head('head') head(_request, reply) {
        reply.code(204).send()
      }
      @All('/:id/any') any(request) {
        return `${request.method} ${request.params.id}`
      }
      @Get('/new') moved() {
        return 'new'
      }
    }
    const { get } = await serve({ module: { controllers: [Things] } })
    for (const method of ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS']) {
      expect(await (await get('/things', { method })).text()).toBe(method)
      expect(await (await get('/things/7/any', { method })).text()).toBe(`${method} 7`)
    }
    expect(await texts(get, '/things/', '/things/base', '/things/new')).toEqual(['GET', 'base', 'new'])
    expect([(await get('/things/head', { method: 'HEAD' })).status, (await get('/things/old')).status]).toEqual([
      204, 404,
    ])
  })

  it('is built for each request, and only once validation and hooks have passed', async () => {
    const built = vi.fn()
    const preHandler = async (request, reply) => (request.query.deny ? reply.code(403).send() : undefined)
    const schema = {
      body: { type: 'object', required: ['a'] },
      response: { 200: { type: 'object', properties: { a: { type: 'number' } } } },
    }
    @Controller()
    class Echo {
      constructor(readonly unit: Unit) {
        built()
      }
      @Post('/', { schema, preHandler, config: { mine: 1 } }) echo(request) {
        return { a: request.routeOptions.config.mine, secret: 1 }
      }
    }
    const { get } = await serve({ module: { controllers: [Echo] } })
    expect([
      (await get('/', json({}))).status,
      (await get('/?deny=1', json({ a: 1 }))).status,
      built.mock.calls.length,
    ]).toEqual([400, 403, 0])
    for (const count of [1, 2])
      expect([await (await get('/', json({ a: 1 }))).json(), built.mock.calls.length]).toEqual([{ a: 1 }, count])
  })

  it('lives as its module binds it, and can be overridden', async () => {
    class Counter {
      count = 0
      next = () => ++this.count
    }
    const module = { routes: [route('GET', '/', Counter, 'next')] }
    const kept = await serve({ module, binds: [bind(Counter).singleton()] })
    expect((await texts(kept.get, '/', '/')).sort()).toEqual(['1', '2'])
    const faked = await serve({ module, options: { overrides: [bind(Counter).toValue({ next: () => 'fake' })] } })
    expect(await texts(faked.get, '/')).toEqual(['fake'])
  })
})

describe('a module with routes', () => {
  class Show {
    static inject = [Name]
    constructor(readonly name) {}
    show(request) {
      return [this.name, request.scope.resolve(Name), ...Object.values(request.params), ...(request.trail ?? [])].join(
        ' ',
      )
    }
  }
  const mark = (name) => (app) =>
    app.addHook('onRequest', async (request) =>
      Object.assign(request, { trail: [...(request.trail ?? []), `<${name}>`] }),
    )
  const showing = (name, more = {}) =>
    defineModule({
      name,
      binds: [bind(Name).toValue(name)],
      setup: mark(name),
      ...more,
      routes: [route('GET', `/${name}`, Show, 'show'), ...(more.routes ?? [])],
    })

  it('is served where it is imported or mounted, sees its own bindings, and has its own context', async () => {
    const shared = showing('shared')
    const mounted = showing('mounted', {
      imports: [shared, showing('helper')],
      routes: [routeModule('/deep', showing('inner'))],
    })
    const { get } = await serve({
      binds: [bind(Name).toValue('root')],
      module: {
        imports: [showing('one', { imports: [shared] })],
        routes: [routeModule('/t/:key', mounted), routeModule('/again', mounted)],
        setup: mark('root'),
      },
      routes: (app) =>
        app.get(
          '/plain',
          injected([Name], (name, request) => `${name} ${request.trail}`),
        ),
    })
    expect(
      await texts(get, '/one', '/shared', '/t/k/mounted', '/again/mounted', '/t/k/helper', '/t/k/deep/inner', '/plain'),
    ).toEqual([
      'one one <root> <one>',
      'shared shared <root> <shared>',
      'mounted mounted k <root> <mounted>',
      'mounted mounted <root> <mounted>',
      'helper helper k <root> <mounted> <helper>',
      'inner inner k <root> <mounted> <inner>',
      'root undefined',
    ])
    expect((await get('/t/k/shared')).status).toBe(404)
  })

  it('has its own error handler, not-found handler and injected routes', async () => {
    const setup = (app) => {
      app.setErrorHandler((_error, request, reply) => reply.code(418).send(request.scope.resolve(Name)))
      app.setNotFoundHandler(injected([Name], (name) => `${name} has none`))
      app.get('/fail', () => Promise.reject(new Error('no')))
      app.register(async (child) =>
        child.get(
          '/child',
          injected([Name], (name) => name),
        ),
      )
    }
    const { get } = await serve({ module: { routes: [routeModule('/m', showing('m', { setup }))] } })
    expect(await texts(get, '/m/fail', '/m/absent', '/m/child')).toEqual(['m', 'm has none', 'm'])
    expect((await get('/absent')).status).toBe(404)
  })

  it('leaves a hook from outside it with the sight of where that was added', async () => {
    const { get } = await serve({
      binds: [bind(Name).toValue('root')],
      module: { imports: [showing('m')] },
      routes: (app) =>
        app.addHook(
          'onSend',
          injectedHook([Name], (name, _request, _reply, payload) => `${payload}, says ${name}`),
        ),
    })
    expect(await texts(get, '/m')).toEqual(['m m <m>, says root'])
  })
})

describe('injection into handlers and hooks', () => {
  it('gives the built-in keys, with each logger in its place', async () => {
    const [Early, Slow] = [token('Early'), token('Slow')]
    const seen = gate()
    const { app, get } = await serve({
      binds: [
        bind(Early)
          .toFactory([LOGGER, APP], (...both) => both)
          .lazySingleton(),
        bind(Slow).toAsyncFactory([REPLY], async (reply) => ({ reply })),
      ],
      routes: (app) =>
        app.get(
          '/',
          injected(
            [REQUEST, Slow, REPLY, LOGGER, Early],
            function (given, slow, givenReply, log, [appLog, givenApp], request, reply) {
              seen.open([
                given === request,
                slow.reply === reply,
                givenReply === reply,
                log === request.log,
                appLog === app.log,
                givenApp === app,
                this === app,
              ])
              return 'ok'
            },
          ),
        ),
    })
    await get()
    expect([await seen, app.container.has(Unit)]).toEqual([Array(7).fill(true), true])
  })

  it.each(['sync', 'async'])('lets a %s guard supply a value or stop the request', async (style) => {
    const guard = (unit, request, reply) => {
      unit.use('guard')
      if (request.headers.user) request.scope.supply(Name, request.headers.user)
      else reply.code(401).send()
    }
    const onRequest = injectedHook([Unit], style === 'sync' ? guard : async (...args) => guard(...args))
    const { get, events, ended } = await serve({
      binds: [bind(Name).supplied()],
      routes: (app) =>
        app.get(
          '/',
          { onRequest, onSend: () => turns(1) },
          injected([Unit, Name], (unit, name) => unit.use(name) ?? name),
        ),
    })
    expect((await get()).status).toBe(401)
    await ended(1)
    expect(await (await get('/', { headers: { user: 'ada' } })).text()).toBe('ada')
    await ended(2)
    expect(events).toEqual(['guard', 'disposed', 'guard', 'ada', 'disposed'])
  })

  it('gives a real promise to a plugin that wraps the handler in turn', async () => {
    const wrap = (route) => {
      const { handler } = route
      route.handler = (request, reply) => handler(request, reply).catch(() => 'caught')
    }
    const failing = injected([Unit], async () => Promise.reject(new Error('no')))
    const { get, ended } = await serve({ routes: (app) => app.addHook('onRoute', wrap).get('/', failing) })
    expect([await texts(get, '/'), (await ended()).error.message]).toEqual([['caught'], 'no'])
  })

  it('opens no scope for a route that uses none', async () => {
    const { get } = await serve({ routes: (app) => app.get('/', () => app.container.openScopes()) })
    expect(await (await get()).json()).toEqual({ total: 0, byKind: {} })
  })

  it('lets current find each of many overlapping requests after its body is parsed', async () => {
    const all = gate()
    let count = 0
    const { get } = await serve({
      binds: [
        bind(Name)
          .toFactory([current(REQUEST)], (request) => () => request().body.id)
          .singleton(),
      ],
      routes: (app) =>
        app.post(
          '/',
          injected([Name], async (id) => {
            if (++count === 20) all.open()
            await all
            return id()
          }),
        ),
    })
    const ids = Array.from({ length: 20 }, (_, id) => id)
    expect(
      await Promise.all(ids.map(async (id) => (await get('/', json({ id, padding: 'x'.repeat(200_000) }))).json())),
    ).toEqual(ids)
  })

  it('leaves Fastify to refuse an async hook that takes done', async () => {
    await expect(
      serve({ routes: (app) => app.addHook('onRequest', async (_request, _reply, _done) => {}) }),
    ).rejects.toThrow('Async function has too many')
  })
})

describe('boot', () => {
  it('reports modules, controllers, handlers and hooks together, and constructs nothing', async () => {
    const [A, B, C, D] = ['A', 'B', 'C', 'D'].map((name) => token(name))
    class Orders {
      static inject = [B]
      list() {}
    }
    const error = await rejection(
      serve({
        binds: [bind(Name).toFactory([A], () => 1), bind(token('Pool')).toFactory([], expect.unreachable).singleton()],
        module: { routes: [route('GET', '/orders', Orders, 'list')] },
        routes: (app) =>
          app
            .addHook(
              'onRequest',
              injectedHook([D], () => {}),
            )
            .get(
              '/count',
              injected([C], () => 1),
            ),
      }),
    )
    expect(error.problems.map(({ path }) => path.join(' > ')).sort()).toEqual([
      'GET /count > C',
      'Name > A',
      'Orders > B',
      'an onRequest hook > D',
    ])
  })

  it('takes a ready container, and closes it with the application', async () => {
    const destroy = vi.fn()
    const container = await createContainer(moduleOf([bind(Name).toValue('ready').onDestroy(destroy)]))
    const app = bareApp()
    await app.register(fastifyScopes, { container })
    app.get(
      '/',
      injected([Name], (name) => name),
    )
    expect([(await app.inject('/')).body, app.container]).toEqual(['ready', container])
    await expect(bareApp().register(fastifyScopes, { container })).rejects.toThrow('serves no other application')
    await app.close()
    expect(destroy).toHaveBeenCalledOnce()
  })

  it.each([
    [{}, 'The module must be made by defineModule()'],
    [{ module: moduleOf([]), abandonAfter: -1 }, 'abandonAfter must be'],
    [{ module: moduleOf([]), overrides: bind(Name) }, 'overrides must be an array'],
    [{ module: moduleOf([]), session: { key: 'id' } }, 'key of the session scope must be a function'],
  ])('refuses wrong options (%#)', async (options, message) => {
    await expect(bareApp().register(fastifyScopes, options)).rejects.toThrow(message)
  })

  it('can be in sibling contexts, and leaves the hooks of other contexts as they are', async () => {
    const app = bareApp()
    const seen = []
    app.addHook('onRequest', async function audit(request) {
      seen.push([this === request.server, request.scope?.resolve(Name)])
    })
    for (const name of ['a', 'b']) {
      app.register(async (context) => {
        await context.register(fastifyScopes, { module: moduleOf([bind(Name).toValue(name)]) })
        context.get(`/${name}`, () => 'ok')
      })
    }
    app.get('/outside', () => 'ok')
    for (const path of ['/a', '/outside', '/b', '/a']) await app.inject(path)
    expect(seen).toEqual(['a', undefined, 'b', 'a'].map((name) => [true, name]))
    expect(app.printRoutes({ includeHooks: true })).toContain('audit')
  })

  it('shares nothing between two applications', async () => {
    const module = moduleOf([
      bind(Name)
        .toFactory([], () => ({ count: 0 }))
        .singleton(),
    ])
    const handler = injected([Name], (counter) => ++counter.count)
    const [one, two] = [bareApp(), bareApp()]
    for (const app of [one, two]) (await app.register(fastifyScopes, { module })).get('/', handler)
    await one.inject('/')
    await one.close()
    expect((await two.inject('/')).body).toBe('1')
  })
})

describe('a fault at run time', () => {
  it.each([
    ['request.scope', unitOf],
    ['injected', injected([Unit], () => 'ok')],
  ])('is a clear error for %s in a route that is older than the plugin', async (_what, handler) => {
    const { get } = await serve({
      before: async (app) =>
        app
          .get('/', handler)
          .get('/plain', () => 'ok')
          .register(async (child) => child.get('/child', handler)),
    })
    for (const path of ['/', '/child']) {
      const body = await (await get(path)).json()
      expect([codeOf(body), body.message]).toEqual(['UNTRACKED_ROUTE', expect.stringContaining('await app.register')])
    }
    expect(await texts(get, '/plain')).toEqual(['ok'])
  })

  it.each([
    ['the default error handler', undefined],
    ['one that repeats the message', (error) => ({ message: error.message })],
  ])('is logged in production, and its text kept from the client by %s', async (_which, errorHandler) => {
    const routes = (app) => {
      app.get(
        '/',
        { errorHandler },
        injected([Name], () => 'ok'),
      )
      app.get('/late', { errorHandler, onSend: injectedHook([Name], () => {}) }, () => 'ok')
    }
    const binds = [bind(Name).supplied()]
    const production = await serve({ binds, routes, options: { settings: { NODE_ENV: 'production\r' } } })
    for (const text of await texts(production.get, '/', '/late')) expect(text).not.toContain('Name')
    expect(production.logs[0].err.message).toContain('Name has not been supplied')
    expect((await texts((await serve({ binds, routes })).get, '/'))[0]).toContain('Name has not been supplied')
  })
})
