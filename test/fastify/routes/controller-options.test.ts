import { Controller, defineModule, Get, route, routeModule } from 'fastify-scopes'
import { verifyModule } from 'fastify-scopes/testing'
import { describe, expect, it } from 'vitest'
import { start } from '../../support/applications.js'
import { moduleOf } from '../../support/boot.js'

const deny = async (_request, reply) => reply.code(401).send()
const guard = (name, fields) => defineModule({ name, setup: (app) => app.addHook('onRequest', deny), ...fields })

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
