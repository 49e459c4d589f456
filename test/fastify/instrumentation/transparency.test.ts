import { bind, defineModule, injected, injectedHook, route, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { turns } from '../../support/boot.js'
import { GET, pause, serve, Unit } from '../../support/http.js'
import { serveLedger, Work } from '../../support/ledger.js'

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
