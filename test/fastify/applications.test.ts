import Fastify from 'fastify'
import {
  all,
  bind,
  bundle,
  Controller,
  defineModule,
  fastifyScopes,
  Get,
  injected,
  injectedErrorHandler,
  injectedHook,
  route,
  routeModule,
  scopesRoutes,
  servicesOf,
  token,
} from 'fastify-scopes'
import { createTestApp, verifyModule } from 'fastify-scopes/testing'
import { describe, expect, it, onTestFinished } from 'vitest'
import { boot, codeOf, gate, moduleOf, problemsOf, recordingLogger, rejection, turns } from '../support/boot.js'

async function start(module, options = {}) {
  const { logger, entries } = recordingLogger()
  const app = await createTestApp(moduleOf([], module), { logger, ...options })
  onTestFinished(() => app.close())
  const statuses = (...urls) => Promise.all(urls.map(async (url) => (await app.inject(url)).statusCode))
  return {
    app,
    statuses,
    warnings: entries.map(({ message }) => message),
    json: async (url) => (await app.inject(url)).json(),
  }
}

const deny = async (_request, reply) => reply.code(401).send()
class Users {
  list = () => ['ada']
}
const services = { binds: [bind(Users).perRequest()], exports: [Users] }
const users = defineModule({ name: 'users', ...services, routes: [route('GET', '/users', Users, 'list')] })
const guard = (name, fields) => defineModule({ name, setup: (app) => app.addHook('onRequest', deny), ...fields })

describe('an import that leaves routes unguarded', () => {
  const bySetup = defineModule({ name: 'users', ...services, setup: (app) => app.get('/users', () => []) })
  const mail = (imported) => defineModule({ name: 'mail', imports: [imported] })
  const admin = (inner = users) => routeModule('/admin', guard('admin', { imports: [inner] }))
  const LAYOUTS = {
    'from the root’s import': (take) => ({ imports: [mail(take(users))], routes: [admin()] }),
    'routes that a setup adds': (take) => ({ imports: [mail(take(bySetup))], routes: [admin(bySetup)] }),
    'from another mount': (take) => ({ routes: [admin(), routeModule('', mail(take(users)))] }),
    'from under a guard further up': (take) => ({
      imports: [mail(take(users))],
      routes: [
        routeModule(
          '/admin',
          guard('admin', { routes: [routeModule('', defineModule({ name: 'staff', imports: [users] }))] }),
        ),
      ],
    }),
    'of a module that is mounted': (take) => ({
      imports: [mail(take(users))],
      routes: [routeModule('/admin', guard('admin', { routes: [routeModule('', users)] }))],
    }),
  }

  describe.each(Object.entries(LAYOUTS))('%s', (_how, layout) => {
    it('keeps its routes, with one warning that names them, the import and the fix', async () => {
      const { app, statuses, warnings } = await start(layout((module) => module))
      expect(await statuses('/users')).toEqual([200])
      expect(warnings).toEqual([
        expect.stringMatching(/mail imports users, which serves GET \/users.*servicesOf\(users\)/s),
      ])
      expect(app.container.describe().warnings[0]).toContain('mail imports users')
    })

    it('is an error under strict', async () => {
      expect(
        (
          await rejection(
            start(
              layout((module) => module),
              { strict: true },
            ),
          )
        ).problems.map(codeOf),
      ).toEqual(['UNGUARDED'])
    })

    it('is cured by servicesOf', async () => {
      expect(await (await start(layout(servicesOf), { strict: true })).statuses('/users', '/admin/users')).toEqual([
        404, 401,
      ])
    })
  })

  it('is not reported for a module without routes, nor for one mounted twice', async () => {
    const core = defineModule({ name: 'core', ...services, setup: () => {} })
    const api = guard('api', { imports: [core, users] })
    expect(
      (await start({ imports: [core], routes: [routeModule('/v1', api), routeModule('/v2', api)] })).warnings,
    ).toEqual([])
  })
})

it('servicesOf gives the exports, may be exported in turn, and runs no setup', async () => {
  const inner = defineModule({ name: 'inner', imports: [users], exports: [users], setup: expect.unreachable })
  const { app, statuses } = await start({
    imports: [defineModule({ name: 'outer', imports: [servicesOf(inner)], exports: [inner] })],
  })
  expect([app.container.has(Users), await statuses('/users')]).toEqual([true, [404]])
})

describe('a controller’s options', () => {
  const noting = (name) =>
    Object.defineProperty(
      async (request) => {
        request.raw.seen = [...(request.raw.seen ?? []), name]
      },
      'name',
      {
        value: name,
      },
    )
  const show = ({ raw, routeOptions: { config, schema, bodyLimit } }) => [
    raw.seen,
    config.a,
    config.b,
    Object.keys(schema).sort(),
    bodyLimit,
  ]
  const base = { onRequest: noting('base'), config: { a: 'base', b: 'base' }, schema: { tags: ['x'] }, bodyLimit: 1 }
  const own = { onRequest: [noting('route')], config: { b: 'route' }, schema: { summary: 's' }, bodyLimit: 3 }
  const expected = [['base', 'sub', 'route'], 'base', 'route', ['summary', 'tags'], 3]

  @Controller('/base', base)
  class Base {
    @Get('/inherited') inherited(request) {
      return request.raw.seen
    }
  }
  @Controller('/sub', { onRequest: noting('sub'), bodyLimit: 2 })
  class Sub extends Base {
    @Get('/', own) show(request) {
      return show(request)
    }
  }

  it('add up hooks, merge config and schema, and otherwise yield to the route', async () => {
    const { json } = await start({ controllers: [Sub], routes: [route('GET', '/listed', Sub, 'inherited')] })
    expect([await json('/sub'), await json('/sub/inherited'), await json('/listed')]).toEqual([
      expected,
      ['base', 'sub'],
      ['base', 'sub'],
    ])
  })

  it('are a static field without decorators', async () => {
    class PlainBase {
      static routeOptions = base
      show = show
    }
    class Plain extends PlainBase {
      static routeOptions = { onRequest: noting('sub') }
    }
    expect(await (await start({ routes: [route('GET', '/', Plain, 'show', own)] })).json('/')).toEqual(expected)
  })

  it('show in the description, behind the hooks of the modules that the route is under', async () => {
    const module = {
      routes: [
        routeModule('/admin', guard('admin', { imports: [defineModule({ name: 'reports', controllers: [Base] })] })),
      ],
    }
    const routeHook = { hook: 'onRequest', name: 'base', module: 'reports' }
    const listed = { url: '/admin/base/inherited', modules: ['app', 'admin', 'reports'] }
    expect(verifyModule(moduleOf([], module)).routes).toMatchObject([{ ...listed, hooks: [routeHook] }])
    expect((await start(module)).app.container.describe().routes).toMatchObject([
      { ...listed, hooks: [{ hook: 'onRequest', name: 'deny', module: 'admin' }, routeHook] },
    ])
  })
})

describe('the route option inject', () => {
  const Slow = token('Slow')
  class Cart {
    @Get('/show') show() {
      return [made]
    }
    @Get('/buy', { inject: [Slow, Users] }) buy(_request, _reply, slow, users) {
      return [slow, ...users.list()]
    }
  }
  let made
  const binds = [bind(Slow).toAsyncFactory([], async () => ++made), bind(Users)]

  it('builds for that route alone, on a controller or a plain route', async () => {
    made = 0
    const setup = (app) => app.get('/plain', { inject: [Slow] }, (_request, _reply, slow) => [slow])
    const { json } = await start({ binds, controllers: [Cart], setup })
    expect([await json('/show'), await json('/buy'), await json('/plain')]).toEqual([[0], [1, 'ada'], [2]])
  })

  it('is checked at boot', async () => {
    const [problem] = await problemsOf(moduleOf([bind(Users)], { controllers: [Cart] }))
    expect(problem.message).toContain('Nothing binds Slow (argument 3 of Cart.buy)')
    await expect(start({ setup: (app) => app.get('/', { inject: [Slow] }, () => {}) })).rejects.toThrow(
      'Nothing binds Slow',
    )
  })
})

it('bundle gives one object, waits for its fields, and names the one that is missing', async () => {
  const Name = token('Name')
  const wanted = bundle({ name: Name, ['__proto__']: Users, inner: bundle({ name: Name }) })
  const container = await boot([bind(Name).toAsyncFactory([], async () => 'ada'), bind(Users)])
  expect(Object.entries(await container.resolveAsync(wanted))).toEqual([
    ['name', 'ada'],
    ['__proto__', expect.any(Users)],
    ['inner', { name: 'ada' }],
  ])
  expect((await problemsOf([bind(Users).toFactory([bundle({ name: Name })], () => 1)]))[0].message).toContain(
    'name in argument 1 of Users',
  )
})

it('a global module is seen by all, below their own and their imports, and starts first', async () => {
  const [Name, Seen] = [token('Name'), token('Seen')]
  const giving = (name, fields) => defineModule({ name, binds: [bind(Name).toValue(name)], exports: [Name], ...fields })
  const seeing = (name, binds, imports = []) =>
    defineModule({ name, imports, binds: [binds, bind(Seen).toAlias(Name).append()] })
  const container = await boot(
    moduleOf([], {
      imports: [
        seeing('bare', []),
        seeing('own', bind(Name).toValue('own')),
        seeing('importer', [], [giving('import')]),
        seeing('default', bind(Name).toValue('default').ifMissing()),
        defineModule({ name: 'far', imports: [giving('global', { global: true })] }),
      ],
    }),
  )
  expect([container.resolve(all(Seen)), container.describe().modules[0].name]).toEqual([
    ['global', 'own', 'import', 'global'],
    'global',
  ])
})

describe('an error handler', () => {
  const [Alerts, Private] = [token('Alerts'), token('Private')]
  const failing = defineModule({
    name: 'failing',
    binds: [bind(Private).toValue('private')],
    setup: (app) => app.get('/', () => JSON.parse('{')),
  })
  const startWith = (handler) =>
    start({
      imports: [failing],
      binds: [
        bind(Alerts)
          .toAsyncFactory([], async () => 'alerts')
          .perRequest(),
      ],
      setup: (app) => app.setErrorHandler(handler),
    })

  it('that is injected gets the services of the root, whichever module has failed', async () => {
    const { json } = await startWith(
      injectedErrorHandler(
        [Alerts],
        (alerts, error, _request, reply) => void reply.code(418).send([alerts, error.name]),
      ),
    )
    expect(await json('/')).toEqual(['alerts', 'SyntaxError'])
  })

  it('that is plain can resolve those, and still those of the route', async () => {
    const { json } = await startWith(async (_error, { scope }) => [
      await scope.resolveAsync(Alerts),
      scope.resolve(Private),
    ])
    expect(await json('/')).toEqual(['alerts', 'private'])
  })

  it('is checked at boot, on a context or a route', async () => {
    const handler = () => injectedErrorHandler([Private], () => {})
    await expect(startWith(handler())).rejects.toThrow('Private (argument 1 of an error handler)')
    await expect(start({ setup: (app) => app.get('/', { errorHandler: handler() }, () => {}) })).rejects.toThrow(
      'Nothing binds Private',
    )
  })
})

describe('the modules are served', () => {
  it('below the plugin’s prefix, which the description shows', async () => {
    const { app, statuses } = await start(
      { imports: [users] },
      {
        prefix: '/api',
        setup: (app) =>
          app.get(
            '/own',
            injected([Users], () => 'ok'),
          ),
      },
    )
    expect([
      await statuses('/api/users', '/users', '/own'),
      app.container.describe().routes.map(({ url }) => url),
    ]).toEqual([
      [200, 404, 200],
      ['/api/users', '/own'],
    ])
  })

  it('where scopesRoutes is registered, so that a plugin in between sees them', async () => {
    const seen = []
    const setup = (app) =>
      app.addHook('onRoute', ({ url }) => void seen.push(url)).register(scopesRoutes, { prefix: '/v1' })
    await start({ imports: [users] }, { serve: false, prefix: '/api', setup })
    expect(seen).toContain('/v1/api/users')
  })

  it.each([
    ['never', { serve: false }, 'app.register(scopesRoutes)'],
    ['twice', { setup: (app) => app.register(scopesRoutes) }, 'serve: false'],
  ])('and not %s', (_how, options, fix) => expect(start({ imports: [users] }, options)).rejects.toThrow(fix))
})

it('a job can see what a feature module sees', async () => {
  const feature = defineModule({ name: 'feature', binds: [bind(Users).perRequest()] })
  const container = await boot(moduleOf([], { imports: [feature] }))
  const list = (scope) => scope.resolve(Users).list()
  expect(await container.runInScope(list, { module: feature })).toEqual(['ada'])
  expect(await container.runInScope((job) => job.runInScope(list, { module: feature }))).toEqual(['ada'])
  await expect(container.runInScope(list)).rejects.toThrow('not exported')
  await expect(container.runInScope(list, { module: users })).rejects.toThrow('a module of this application')
})

it('idle() waits for background work and disposers, and for a hook that has yet to open its scope', async () => {
  const [work, events] = [gate(), []]
  const onResponse = async (request) => (await work) ?? void request.scope.resolve(Users)
  const { app } = await start({
    binds: [
      bind(Users)
        .perRequest()
        .onDestroy(async () => (await turns()) ?? events.push('disposed')),
    ],
    setup: (app) => app.get('/', { onResponse }, () => 'ok'),
  })
  await app.inject('/')
  const idle = app.container.idle().then(() => events.push('idle'))
  await turns()
  work.open()
  await idle
  expect(events).toEqual(['disposed', 'idle'])
})

it('modules that import each other get an error that shows the split', async () => {
  const [problem] = await problemsOf(defineModule({ name: 'orders', imports: [servicesOf(undefined)] }))
  expect(problem.message).toMatch(/import each other.*orders-core.*imports: \[orders-core\]/s)
})

it('a ready container takes strict from the plugin', async () => {
  const container = await boot([])
  const app = Fastify().register(fastifyScopes, { container, strict: true, closeTimout: 1 })
  app.addHook(
    'onRequest',
    injectedHook([], () => {}),
  )
  await expect(app.ready()).rejects.toThrow('Did you mean closeTimeout?')
})
