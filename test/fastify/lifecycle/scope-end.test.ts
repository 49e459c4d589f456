import { bind, injected, injectedHook, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { gate, turns } from '../../support/boot.js'
import { GET, pause, serve, Unit, unitOf } from '../../support/http.js'

describe('the scope ends', () => {
  it.each(['constructor', 'factory'])('after a %s throws, whose error reaches the handler as it is', async (where) => {
    const error = Object.assign(new Error('no'), { statusCode: 409 })
    class Broken {
      constructor(_unit) {
        throw error
      }
    }
    const binding =
      where === 'factory'
        ? bind(Broken).toAsyncFactory([Unit], () => Promise.reject(error))
        : bind(Broken).toSelf([Unit])
    const { get, ended } = await serve({
      binds: [binding],
      routes: (app) =>
        app.get(
          '/',
          injected([Broken], () => 'ok'),
        ),
    })
    expect((await get()).status).toBe(409)
    expect((await ended()).error).toBe(error)
  })

  it('after an older onResponse hook throws', async (test) => {
    const before = (app) =>
      test.skip('addUnseenHook' in app) ?? app.addHook('onResponse', async () => Promise.reject(new Error('no')))
    const { get, ended } = await serve({
      before,
      routes: (app) =>
        app.get(
          '/',
          injected([Unit], () => 'ok'),
        ),
    })
    await get()
    expect((await ended()).aborted).toBe(false)
  })

  it('after an onResponse hook that takes no done and returns no promise', async () => {
    const onResponse = (request) => unitOf(request).use('hook')
    const { get, ended, events } = await serve({ routes: (app) => app.get('/', { onResponse }, () => 'ok') })
    await get()
    await ended()
    expect(events).toEqual(['hook', 'disposed'])
  })

  it('after an onResponse hook throws', async () => {
    const onResponse = injectedHook([Unit], async () => Promise.reject(new Error('no')))
    const { get, ended } = await serve({
      routes: (app) =>
        app.get(
          '/',
          { onResponse },
          injected([Unit], () => 'ok'),
        ),
    })
    await get()
    expect((await ended()).error).toBeUndefined()
  })

  it.each(['before', 'routes'])(
    'only after a hook from `%s` that goes on working once it has replied',
    async (when) => {
      const stop = pause()
      const preHandler = async (request, reply) => {
        const unit = unitOf(request)
        reply.code(403).send()
        await stop.wait()
        unit.use('late')
      }
      const { get, ended, events } = await serve({
        [when]: (app) => app.addHook('preHandler', preHandler),
        module: { setup: (app) => app.get('/', () => 'ok') },
      })
      await get()
      await turns()
      stop.resume()
      await ended()
      expect(events).toEqual(['late', 'disposed'])
    },
  )

  it.each(['setErrorHandler', 'setNotFoundHandler'])(
    'only after a handler from %s whose client has left',
    async (method) => {
      const stop = pause()
      const work = async (request) => unitOf(request) && ((await stop.wait()) ?? unitOf(request).use('late'))
      const { send, ended, events } = await serve({
        routes: (app) => {
          app[method](method === 'setErrorHandler' ? (_error, request) => work(request) : work)
          app.get('/', () => Promise.reject(new Error('no')))
        },
      })
      const client = await send(GET(method === 'setErrorHandler' ? '/' : '/none'))
      await stop.reached
      await client.leave()
      await turns()
      stop.resume()
      await ended()
      expect(events).toEqual(['late', 'disposed'])
    },
  )

  it('only after an onRequestAbort hook', async () => {
    const [handler, hook] = [pause(), pause()]
    const onRequestAbort = async (request) => (await hook.wait()) ?? unitOf(request).use('late')
    const { send, ended, events } = await serve({
      routes: (app) => app.get('/', { onRequestAbort }, injected([Unit], handler.wait)),
    })
    const client = await send(GET())
    await handler.reached
    await client.leave()
    await hook.reached
    handler.resume()
    await turns()
    hook.resume()
    await ended()
    expect(events).toEqual(['late', 'disposed'])
  })

  it('only after an asynchronous factory that nobody awaits', async () => {
    const Slow = token('Slow')
    const stop = pause()
    const { get, ended, events } = await serve({
      binds: [bind(Slow).toAsyncFactory([Unit], async (unit) => (await stop.wait()) ?? unit.use('late'))],
      routes: (app) => app.get('/', (request) => request.scope.resolveAsync(Slow) && 'ok'),
    })
    await (await get()).text()
    await turns()
    stop.resume()
    await ended()
    expect(events).toEqual(['late', 'disposed'])
  })

  it('for good, even if the request never used it', async () => {
    const [seen, responded] = [gate(), gate()]
    const { get } = await serve({
      routes: (app) =>
        app.get('/', { onResponse: async () => responded.open() }, (request) => seen.open(request) ?? 'ok'),
    })
    await get()
    await responded
    await turns()
    const request = await seen
    expect(() => unitOf(request)).toThrow('its scope has ended')
  })

  it('after abandonAfter if it is still held, with a warning that names the route', async () => {
    const { get, ended, logs, units } = await serve({
      options: { abandonAfter: 30 },
      routes: (app) =>
        app.get(
          '/held/:id',
          injected([Unit], (_unit, request) => request.scope.waitUntil(gate()) ?? 'ok'),
        ),
    })
    await get('/held/1')
    await ended()
    expect(logs.map(({ msg }) => msg)).toEqual([expect.stringContaining('GET /held/:id was still held 30 ms')])
    expect(units[0].signal.aborted).toBe(true)
  })

  it('with its failures in the request’s log', async () => {
    const Faulty = token('Faulty')
    const { get, ended, logs } = await serve({
      binds: [
        bind(Faulty)
          .toFactory([Unit], () => 1)
          .onDestroy(() => Promise.reject(new Error('disposer'))),
      ],
      routes: (app) =>
        app.get(
          '/',
          injected([Faulty], (_one, { scope }) => scope.waitUntil(Promise.reject(new Error('work'))) ?? 'ok'),
        ),
    })
    expect((await get()).status).toBe(200)
    await ended()
    await turns()
    expect(logs.map(({ err, reqId }) => [err.message, reqId])).toEqual([
      ['work', 'req-1'],
      ['disposer', 'req-1'],
    ])
  })
})
