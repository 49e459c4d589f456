import { bind, defineScope, injected } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { boot, codeOf, failureCode, rejection } from '../../support/boot.js'
import { pause, Unit } from '../../support/http.js'
import { browser, remoteStore, servingSessions } from '../../support/sessions.js'

describe.each(['before', 'after'])('with @fastify/session registered %s the plugin,', (order) => {
  const serveWith = servingSessions(order)

  describe('persisted state', () => {
    class Cart {
      items = []
    }
    const persisted = (more = {}) =>
      bind(Cart)
        .perSession()
        .persist({
          name: 'cart',
          version: 1,
          save: (cart) => cart.items,
          load: (cart, items) => Object.assign(cart, { items }),
          ...more,
        })
    const shop = (store, { persistence, finish, rolling = false, ...more } = {}) =>
      serveWith(
        { store, rolling },
        {
          binds: [persisted(persistence)],
          routes: (app) => {
            app.get(
              '/',
              injected([Cart], (cart) => cart.items.join()),
            )
            app.get(
              '/add/:item',
              injected([Cart, Unit], async (cart, _unit, request, reply) => {
                cart.items.push(request.params.item)
                return request.params.item === 'x' ? finish(request, reply) : cart.items.join()
              }),
            )
          },
          ...more,
        },
      )

    it('is whole across servers, never stale, and written only when it changes', async () => {
      const store = remoteStore()
      const [one, two, ada] = [await shop(store), await shop(store), browser()]
      expect([await ada(one), ada.jar.cookie]).toEqual(['', ''])
      expect([
        await ada(one, '/add/a'),
        await ada(two, '/add/b'),
        await ada(one, '/add/c'),
        await ada(two),
        store.writes,
      ]).toEqual(['a', 'a,b', 'a,b,c', 'a,b,c', 3])
      expect(JSON.parse([...store.rows.values()][0]).fastifyScopes).toEqual({
        cart: { version: 1, state: ['a', 'b', 'c'] },
      })
    })

    it.each([
      ['throws', { finish: () => Promise.reject(new Error('no')) }, 500],
      ['answers 409', { finish: (_request, reply) => reply.code(409).send() }, 409],
      ['cannot be serialised', { finish: () => ({ big: 1n }) }, 500],
      [
        'fails to commit',
        {
          finish: (request) => Object.assign(request.scope.resolve(Unit), { bad: true }) && 'ok',
          commit: (unit) => unit.bad && JSON.parse('{'),
        },
        500,
      ],
    ])('is not saved when the request %s', async (_how, options, status) => {
      for (const store of [remoteStore(), undefined]) {
        const [server, ada] = [await shop(store, { ...options, rolling: store === undefined }), browser()]
        expect([await ada(server, '/add/a'), await ada(server, '/add/x'), await ada(server)]).toEqual([
          'a',
          status,
          'a',
        ])
      }
    })

    it('that cannot be stored fails the request before anything else commits', async () => {
      const store = remoteStore()
      const [server, ada] = [await shop(store, { commit: () => {} }), browser()]
      await ada(server, '/add/a')
      store.down = true
      expect([await ada(server, '/add/b'), (await server.ended(2)).committed]).toEqual([500, false])
      store.down = false
      expect(await ada(server)).toBe('a')
    })

    it('is saved for a client that has left', async () => {
      const stop = pause()
      const [server, ada] = [await shop(remoteStore(), { finish: stop.wait }), browser()]
      await ada(server, '/add/a')
      const client = await server.send(`GET /add/x HTTP/1.1\r\nhost: test\r\ncookie: ${ada.jar.cookie}\r\n\r\n`)
      await stop.reached
      await client.leave()
      stop.resume()
      await server.ended(2)
      expect(await ada(server)).toBe('a,x')
    })

    it('keeps the later of two simultaneous writes', async () => {
      const stop = pause()
      const [server, ada] = [await shop(remoteStore(), { finish: async () => (await stop.wait()) ?? 'ok' }), browser()]
      await ada(server, '/add/a')
      const slow = ada(server, '/add/x')
      await stop.reached
      await ada(server, '/add/b')
      stop.resume()
      await slow
      expect(await ada(server)).toBe('a,x')
    })

    it('is migrated from an older version, and left untouched by code that cannot read it', async () => {
      const [store, ada] = [remoteStore(), browser()]
      const migrate = (items, version) => items.map((item) => `${item}@${version}`)
      const [old, forgetful, upgraded] = [
        await shop(store),
        await shop(store, { persistence: { version: 2 } }),
        await shop(store, { persistence: { version: 2, migrate } }),
      ]
      await ada(old, '/add/a')
      expect([
        await ada(forgetful, '/add/b'),
        await ada(upgraded, '/add/c'),
        await ada(old, '/add/d'),
        await ada(upgraded),
      ]).toEqual([500, 'a@1,c', 500, 'a@1,c'])
      expect([forgetful, old].map(({ logs }) => codeOf(logs[0].err))).toEqual(['STATE_VERSION', 'STATE_VERSION'])
    })

    it('is apart for each tenant', async () => {
      const within = defineScope('tenant', { key: (request) => request.query.t })
      const [server, ada] = [await shop(undefined, { options: { session: { within } } }), browser()]
      expect([
        await ada(server, '/add/a?t=__proto__'),
        await ada(server, '/add/b?t=two'),
        await ada(server, '/?t=__proto__'),
      ]).toEqual(['a', 'b', 'a'])
    })

    it('needs a request, a name of its own, and the session lifetime', async () => {
      const container = await boot([persisted()])
      expect(await failureCode(container.runInScope((scope) => scope.resolve(Cart)))).toBe('NO_SESSION')
      const { problems } = await rejection(
        boot([persisted(), persisted().named('twin'), persisted().named('wrong').perRequest()]),
      )
      expect(problems.map(codeOf).sort()).toEqual(['DUPLICATE', 'INVALID_BINDING'])
    })
  })
})
