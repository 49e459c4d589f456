import { APP, bind, current, injected, injectedHook, LOGGER, REPLY, REQUEST, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { texts } from '../../support/applications.js'
import { gate, turns } from '../../support/boot.js'
import { json, serve, Unit } from '../../support/http.js'

const Name = token('Name')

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
