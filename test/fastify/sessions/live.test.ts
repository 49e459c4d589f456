import { bind, defineScope, injected, SESSION, scopeKey, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { browser, servingSessions } from '../../support/sessions.js'

describe.each(['before', 'after'])('with @fastify/session registered %s the plugin,', (order) => {
  const serveWith = servingSessions(order)

  describe('a live session service', () => {
    const Visits = token('Visits')
    async function counting(options, more = {}) {
      const disposed = []
      const server = await serveWith(options, {
        binds: [
          bind(Visits)
            .toFactory([scopeKey(SESSION)], (id) => ({ id, count: 0 }))
            .perSession()
            .onDestroy((one) => disposed.push(one)),
        ],
        routes: (app) => {
          app.get(
            '/',
            injected([Visits], (visits) => ++visits.count),
          )
          app.get('/logout', async (request) => (await request.session.destroy()) ?? 'bye')
          app.get(
            '/login',
            injected(
              [Visits],
              async (_old, request) => (await request.session.regenerate()) ?? ++request.scope.resolve(Visits).count,
            ),
          )
        },
        ...more,
      })
      return { ...server, disposed }
    }

    it.each([true, false])('is one for each session, with saveUninitialized %s', async (saveUninitialized) => {
      const [server, ada, bob] = [await counting({ saveUninitialized }), browser(), browser()]
      expect([await ada(server), await ada(server), await bob(server), await ada(server)]).toEqual(['1', '2', '1', '3'])
    })

    it('ends when the session is destroyed, even by a route that uses no service', async () => {
      const [server, ada] = [await counting(), browser()]
      await ada(server)
      await ada(server, '/logout')
      expect([server.disposed.length, await ada(server)]).toEqual([1, '1'])
    })

    it('is out of reach of the old id after regenerate()', async () => {
      const [server, ada] = [await counting(), browser()]
      await ada(server)
      await ada(server)
      const thief = browser({ ...ada.jar })
      expect([await ada(server, '/login'), await ada(server), await thief(server)]).toEqual(['1', '2', '1'])
      expect(server.disposed.map(({ count }) => count)).toEqual([2])
    })

    it('is apart for each tenant under one session id', async () => {
      const within = defineScope('tenant', { key: (request) => request.query.tenant })
      const [server, ada] = [await counting({}, { options: { session: { within } } }), browser()]
      expect([
        await ada(server, '/?tenant=a'),
        await ada(server, '/?tenant=b'),
        await ada(server, '/?tenant=a'),
      ]).toEqual(['1', '1', '2'])
      await ada(server, '/logout')
      expect(server.disposed).toHaveLength(2)
    })

    it('keeps its id out of logs and errors', async () => {
      const ids = []
      const failing = bind(Visits)
        .toFactory([scopeKey(SESSION)], (id) => ids.push(id))
        .perSession()
        .onDestroy(() => Promise.reject(new Error('no')))
      const server = await counting({}, { binds: [failing], options: { session: { max: 1 } } })
      const bodies = [await (await server.get()).text(), await (await server.get()).text()]
      await server.app.close().catch((error) => bodies.push(error.stack))
      const written = JSON.stringify([server.logs, bodies, server.app.container.describe()])
      expect([ids.length, written.includes('A disposer failed'), ids.filter((id) => written.includes(id))]).toEqual([
        2,
        true,
        [],
      ])
    })
  })
})
