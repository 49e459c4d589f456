import swagger from '@fastify/swagger'
import plugin from 'fastify-plugin'
import { bind, Controller, defineModule, Get, route, routeModule, scopesRoutes, servicesOf } from 'fastify-scopes'
import { verifyModule } from 'fastify-scopes/testing'
import { describe, expect, it } from 'vitest'
import { moduleOf } from '../support/boot.js'
import { bootAround, deny, matching, newWarnings, served } from '../support/wiring.js'

class Secrets {
  show(request) {
    if (request.query.fail) throw new Error('sold out')
    return request.body ?? 'secret'
  }
}
const secrets = (options = {}, method = 'GET') =>
  defineModule({ name: 'secrets', routes: [route(method, '/x', Secrets, 'show', options)] })
const guard = (app) => void app.addHook('onRequest', deny)
const controlling = (type, binds = []) => moduleOf(binds, { controllers: [type] })

it('each route, at each mount, has its own copy of the options that plugins change', async () => {
  const shared = { onRequest: [async () => {}], config: {}, schema: { tags: [], response: {} } }
  @Controller('', shared)
  class Account {
    @Get('/profile') profile() {}
    @Get('/login') login() {}
  }
  const account = controlling(Account)
  const seen = []
  const mark = ({ url, onRequest, config, schema }) => {
    seen.push([onRequest.length, config.marked, schema.tags.length, schema.response[429], schema.marked])
    onRequest.push(async () => {})
    schema.tags.push(url)
    config.marked = schema.marked = schema.response[429] = {}
  }
  await bootAround(moduleOf([], { routes: [routeModule('/a', account), routeModule('/b', account)] }), {
    before: (app) => app.addHook('onRoute', (options) => options.method === 'GET' && mark(options)),
  })
  expect(seen).toEqual(Array(4).fill([1, undefined, 0, undefined, undefined]))
})

describe('the route list', () => {
  @Controller('/articles')
  class Articles {
    @Get() list() {}
    @Get('/drafts/') drafts() {}
    @Get('*') rest() {}
  }
  const articles = moduleOf([], { routes: [routeModule('v1/', controlling(Articles))] })
  const urls = ['/v1/articles', '/v1/articles/drafts/', '/v1/articles*']

  it('and OpenAPI show the address that answers, with no added slash', async () => {
    const { app } = await bootAround(articles, { before: (app) => app.register(swagger, { openapi: {} }) })
    expect(app.container.describe().routes.map(({ url }) => url)).toEqual(urls)
    expect(verifyModule(articles).routes.map(({ url }) => url)).toEqual(urls)
    expect(Object.keys(app.swagger().paths).slice(0, 2)).toEqual(urls.slice(0, 2))
    for (const url of [...urls, '/v1/articles/']) expect(app.hasRoute({ method: 'GET', url })).toBe(true)
  })

  it('tells routes apart by their constraints, and lists only the HEAD routes that were written', async () => {
    const routes = [
      route('GET', '/x', Secrets, 'show', { constraints: { version: '1.0.0' }, onRequest: deny }),
      route('GET', '/x', Secrets, 'show', { constraints: { host: /^a$/ }, exposeHeadRoute: false }),
      route('HEAD', '/x', Secrets, 'show', { constraints: { host: /^a$/ } }),
      route(['GET', 'POST'], '/y', Secrets, 'show'),
    ]
    const module = moduleOf([], { routes })
    for (const description of [verifyModule(module), (await served(module)).container.describe()]) {
      expect(description.routes.map(({ method, constraints, hooks }) => [method, constraints, hooks.length])).toEqual([
        ['GET', { version: '1.0.0' }, 1],
        ['GET', { host: '/^a$/' }, 0],
        ['HEAD', { host: '/^a$/' }, 0],
        ['GET,POST', undefined, 0],
      ])
    }
  })
})

describe('a setup', () => {
  const beside = (setup, wrap = (module) => module) =>
    moduleOf([], { imports: [wrap(defineModule({ name: 'auth', setup })), secrets()] })

  it.each([
    ['a hook', beside(guard), /setup of module auth adds the onRequest hook deny, which no route gets/],
    ['a plugin’s hook', beside((app) => app.register(plugin(async (app) => guard(app)))), /setup of module auth/],
    [
      'a plugin’s onRoute hook',
      beside((app) => app.register(swagger)),
      /onRoute hook of @fastify\/swagger, which no route/,
    ],
    [
      'a hook with only a preflight route, as for CORS',
      beside((app) => app.addHook('onRequest', deny).options('*', () => '')),
      /deny, which no route/,
    ],
    ['an error handler', beside((app) => app.setErrorHandler(() => {})), /adds the error handler/],
    [
      'a hook in a plugin of its own',
      moduleOf([], { imports: [secrets()], setup: (app) => app.register(async (inner) => guard(inner)) }),
      /Wrap the plugin in fastify-plugin/,
    ],
  ])('is warned of for %s that covers no route', async (_what, module, message) => {
    expect(await newWarnings(module)).toEqual(matching(message))
  })

  it.each([
    ['an import’s routes', moduleOf([], { imports: [secrets()], setup: guard })],
    ['a route of its own', beside((app) => app.addHook('onRequest', deny).get('/own', () => 1))],
    ['a not-found handler', beside((app) => app.addHook('onRequest', deny).setNotFoundHandler(() => 1))],
    ['nothing, as only its services are imported', beside(guard, servicesOf)],
  ])('is not if it covers %s', async (_what, module) => {
    expect(await newWarnings(module)).toEqual([])
  })
})

it('a root module’s hook that misses the plain routes is sent to the application', async () => {
  const after = (app) => app.get('/plain', () => 1)
  expect(await newWarnings(moduleOf([], { setup: guard }), { after })).toEqual(matching(/to the application itself/))
})

describe('the guard of an imported module with routes of its own', () => {
  const open = secrets()
  const routes = [route('GET', '/own', Secrets, 'show')]
  const admin = (fields) => defineModule({ name: 'admin', routes, setup: guard, ...fields })
  const warningsOf = (...imports) => newWarnings(moduleOf([], { imports }))

  it('is warned of if it misses what only that module imports', async () => {
    for (const imports of [[open], [defineModule({ name: 'between', imports: [open] })]]) {
      expect(await warningsOf(admin({ imports }))).toEqual(matching(/deny .* admin does not cover GET \/x of secrets/))
    }
  })

  it('is warned of if the module is global', async () => {
    expect(await warningsOf(admin({ global: true }), open)).toEqual(matching(/GET \/x: global shares only/))
    expect(await warningsOf(admin({ global: true }))).toEqual([])
  })

  it('is not if the root imports that too, or if it has the same guard', async () => {
    expect(await warningsOf(admin({ imports: [open] }), open)).toEqual([])
    expect(await warningsOf(admin({ imports: [secrets({ onRequest: deny })] }))).toEqual([])
    expect(await warningsOf(admin({ imports: [admin({ name: 'inner', routes: open.routes })] }))).toEqual([])
  })

  it('covers it once the advice is followed', async () => {
    const mounting = admin({ imports: [servicesOf(open)], routes: [...routes, routeModule('/', open)] })
    expect((await (await served(moduleOf([], { imports: [mounting] }))).inject('/x')).statusCode).toBe(401)
  })
})

describe('route options that Fastify would ignore', () => {
  const warningsOf = (body) => {
    const type = new Function('deny', `return class Staff { ${body}; show() {} }`)(deny)
    return newWarnings(moduleOf([], { routes: [route('GET', '/', type, 'show')] }))
  }

  it.each([
    ['static routeOptions = { onRequests: deny }', /"onRequests".*mean onRequest\?/s],
    ['static routeOptions = { prehandler: deny }', /mean preHandler/],
    ['static routeOptions = { params: {} }', /schema: { params }/],
    ['routeOptions = { onRequest: deny }', /not static/],
    ['constructor() { this.routeOptions = { onRequest: deny } }', /not static/],
    ['get routeOptions() { return { onRequest: deny } }', /not static/],
  ])('are warned of: %s', async (body, message) => {
    expect(await warningsOf(body)).toEqual(matching(message))
  })

  it.each([
    'static routeOptions = { websocket: false, onRequest: deny }',
    'url(request) { return request.routeOptions }',
  ])('are not seen in: %s', async (body) => expect(await warningsOf(body)).toEqual([]))
})

describe('a guarded mount at the path of an open one', () => {
  const reports = secrets()
  const admin = defineModule({ name: 'admin', setup: guard, routes: [routeModule('/reports', reports)] })

  it('is warned of when it loses', () => {
    const routes = [routeModule('/admin', admin), routeModule('/admin/reports/', reports)]
    expect(verifyModule(moduleOf([], { routes })).warnings).toEqual(
      matching(/mount in app wins, which leaves GET \/admin\/reports\/x outside the setup of admin/),
    )
  })

  it('is not when it wins', async () => {
    const open = defineModule({ name: 'open', routes: [routeModule('/reports', reports)] })
    const app = await served(moduleOf([], { routes: [routeModule('/admin', admin), routeModule('/admin', open)] }))
    expect((await app.inject('/admin/reports/x')).statusCode).toBe(401)
  })
})

describe('a dropped guard', () => {
  class Base {
    @Get('/', { onRequest: deny }) show() {}
  }

  it('of a first @Controller is warned of', async () => {
    @Controller('/second')
    @Controller('/first', { preHandler: deny })
    class Twice {
      @Get() show() {}
    }
    expect(await newWarnings(controlling(Twice))).toEqual(matching(/preHandler hook deny .* a second @Controller/))
  })

  it('of a method that is decorated again is, unless the subclass decides', async () => {
    class Silent extends Base {
      @Get('/new') show() {}
    }
    class Open extends Base {
      @Get('/new', { onRequest: [] }) show() {}
    }
    class Other extends Base {
      @Get('/new', { onRequest: async () => {} }) show() {}
    }
    expect(await newWarnings(controlling(Other))).toEqual(matching(/deny does not guard Other.show/))
    class Moved extends Base {
      @Get('/new', { preValidation: deny }) show() {}
    }
    expect(await newWarnings(controlling(Silent))).toEqual(matching(/does not guard Silent.show.*onRequest: \[\]/s))
    expect([await newWarnings(controlling(Open)), await newWarnings(controlling(Moved))]).toEqual([[], []])
  })

  it('of the class that a controller is bound to is', async () => {
    async function requireOwner() {}
    @Controller('', { preHandler: requireOwner })
    class Stricter extends Base {}
    class Redecorated extends Base {
      @Get('/', { preValidation: requireOwner }) show() {}
    }
    for (const binds of [[bind(Base).toClass(Stricter)], [bind(Base).toAlias(Redecorated), bind(Redecorated)]]) {
      expect(await newWarnings(controlling(Base, binds))).toEqual(matching(/requireOwner does not guard/))
    }
    expect(await newWarnings(controlling(Base, [bind(Base).toClass(class extends Base {})]))).toEqual([])
  })
})

describe('what is added after the modules were served', () => {
  const answer = (app) => void app.setErrorHandler((_error, _request, reply) => reply.code(409).send())
  const parse = (app) =>
    void app.addContentTypeParser('text/csv', { parseAs: 'string' }, async (_request, text) => text)
  const module = secrets({ schema: { querystring: { type: 'object' }, response: { 204: {} } } }, 'POST')

  describe.each([
    ['error handler', answer],
    ['body parser for text/csv', parse],
    ['onRoute hook of @fastify/swagger', (app) => app.register(swagger)],
    ['schema error formatter', (app) => void app.setSchemaErrorFormatter(() => new Error())],
    ['validator compiler', (app) => void app.setValidatorCompiler(() => () => true)],
    ['serializer compiler', (app) => void app.setSerializerCompiler(() => String)],
    ['reply serializer', (app) => void app.setReplySerializer(String)],
  ])('the %s', (name, add) => {
    it('gets a warning that names serve: false', async () => {
      expect(await newWarnings(module, { after: add })).toEqual(
        matching(new RegExp(`${name}.*POST /x.*serve: false`, 's')),
      )
    })

    it('gets none if it comes first, or is in a plugin of its own', async () => {
      const thenServe = async (app) => {
        await add(app)
        app.register(scopesRoutes)
      }
      expect(await newWarnings(module, { before: add })).toEqual([])
      expect(await newWarnings(module, { serve: false, after: thenServe })).toEqual([])
      expect(await newWarnings(module, { after: (app) => app.register(async (own) => void (await add(own))) })).toEqual(
        [],
      )
    })
  })

  it('is not laid to a plugin that has finished', async () => {
    const warnings = await newWarnings(module, { before: (app) => app.register(swagger), after: answer })
    expect(warnings).toEqual(matching(/The error handler was added/))
  })

  it('gets none if no route of a module would have used it', async () => {
    expect(await newWarnings(secrets(), { after: parse })).toEqual([])
    expect(await newWarnings(moduleOf([]), { after: answer })).toEqual([])
    expect(await newWarnings(moduleOf([], { imports: [module], setup: answer }), { after: answer })).toEqual([])
  })

  it('is not what the setup of createTestApp adds', async () => {
    const app = await served(module, { setup: (app) => void [answer(app), parse(app)] })
    const post = (url) => app.inject({ method: 'POST', url, body: 'a,b', headers: { 'content-type': 'text/csv' } })
    expect({ body: (await post('/x')).body, failed: (await post('/x?fail=1')).statusCode }).toEqual({
      body: 'a,b',
      failed: 409,
    })
  })
})
