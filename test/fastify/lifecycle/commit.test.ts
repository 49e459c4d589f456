import { once } from 'node:events'
import Fastify from 'fastify'
import { bind, injected, injectedHook, SIGNAL, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { gate, turns } from '../../support/boot.js'
import { GET, json, POST, pause, serve, Unit, unitOf } from '../../support/http.js'

const commit = async (unit) => (await turns(1)) ?? unit.use('commit')
const serveHandler = (handler, options = {}, more = {}) =>
  serve({ commit, routes: (app) => app.all('/', options, injected([Unit], handler)), ...more })

describe('a request commits', () => {
  it('newest first, after serialisation and every onSend hook, and before the first byte', async () => {
    const Outer = token('Outer')
    const stop = pause()
    let raw
    const onCommit = async ({ unit }) => (await stop.wait()) ?? unit.use('outer')
    const { get, events, ended } = await serve({
      commit,
      binds: [
        bind(Outer)
          .toFactory([Unit], (unit) => ({ unit }))
          .onCommit(onCommit),
      ],
      routes: (app) => {
        app.get(
          '/',
          injected([Outer], ({ unit }, _request, reply) => {
            raw = reply.raw
            return { toJSON: () => unit.use('serialise') ?? 'ok' }
          }),
        )
        app.addHook('onSend', async (request) => unitOf(request).use('onSend'))
      },
    })
    const response = get()
    await stop.reached
    await turns()
    expect(raw.headersSent).toBe(false)
    stop.resume()
    expect(await (await response).json()).toBe('ok')
    expect((await ended()).committed).toBe(true)
    expect(events).toEqual(['serialise', 'onSend', 'outer', 'commit', 'disposed'])
  })

  it.each([
    ['returns a value', 'ok'],
    ['returns nothing', undefined],
  ])('when the client has left a handler that %s', async (_what, result) => {
    const stop = pause()
    const { send, ended } = await serveHandler(async () => (await stop.wait()) ?? result)
    const client = await send(POST())
    await stop.reached
    await client.leave()
    stop.resume()
    expect(await ended()).toEqual({ committed: true, aborted: true, error: undefined })
  })

  it('once, and keeps its body, when an async handler sends without returning the reply', async () => {
    const { get, ended, events, logs } = await serveHandler(async (_unit, _request, reply) => void reply.send('ok'))
    expect(await (await get()).text()).toBe('ok')
    await ended()
    expect([events, logs]).toEqual([['commit', 'disposed'], []])
  })

  it('without letting the handler run after a hook has redirected', async () => {
    const preHandler = async (request, reply) => void (unitOf(request) && reply.redirect('/login'))
    const { get, ended, events } = await serveHandler((unit) => unit.use('handler'), { preHandler })
    expect((await get('/', { redirect: 'manual' })).status).toBe(302)
    await ended()
    expect(events).toEqual(['commit', 'disposed'])
  })

  it.each(['before', 'routes'])('in a not-found handler from `%s` that succeeds', async (when) => {
    const { get, ended } = await serve({
      commit,
      [when]: (app) => app.setNotFoundHandler(injected([Unit], () => 'page')),
    })
    expect((await get('/any')).status).toBe(200)
    expect((await ended()).committed).toBe(true)
  })

  it.each([
    [200, commit],
    [500, () => Promise.reject(new Error('conflict'))],
  ])('before a hook answers for a path that has no route, with %i', async (status, commit) => {
    const answer = injectedHook([Unit], (_unit, _request, reply) => reply.send('page'))
    const { get, ended } = await serve({ commit, routes: (app) => app.addHook('onRequest', answer) })
    expect([(await get('/any')).status, (await ended()).committed]).toEqual([status, status === 200])
  })

  it('by hand in a hijacked reply, and in waitUntil work for what that makes', async () => {
    const { get, ended } = await serve({
      commit,
      routes: (app) => {
        app.get(
          '/hijack',
          injected([Unit], async (_unit, request, reply) => {
            reply.hijack()
            await request.scope.commit()
            reply.raw.end()
          }),
        )
        app.get('/later', (request, reply) => {
          request.scope.waitUntil(once(reply.raw, 'close').then(() => unitOf(request) && request.scope.commit()))
          return 'ok'
        })
      },
    })
    await get('/hijack')
    await get('/later')
    expect([(await ended(1)).committed, (await ended(2)).committed]).toEqual([true, true])
  })
})

describe('a request does not commit', () => {
  const fail = () => Promise.reject(new Error('no'))
  it.each([
    ['the handler throws', fail, {}, 500],
    ['the handler throws what is no Error', () => Promise.reject('no'), { errorHandler: () => 'fine' }, 200],
    ['the handler returns an error', () => new Error('no'), {}, 500],
    ['the status is 400', (_unit, _request, reply) => reply.code(400).send(), {}, 400],
    ['a Response has a status of 409', () => new Response('no', { status: 409 }), {}, 409],
    [
      'an error handler makes the failure a 200',
      fail,
      { errorHandler: (_error, _request, reply) => reply.code(200).send() },
      200,
    ],
    ['serialisation fails', () => ({ toJSON: () => JSON.parse('{') }), {}, 500],
    ['an onSend hook throws', () => 'ok', { onSend: fail }, 500],
    [
      'an onSend hook sets a status of 503',
      () => 'ok',
      { onSend: async (_request, reply) => void reply.code(503) },
      503,
    ],
  ])('when %s', async (_when, handler, options, status) => {
    const { get, ended } = await serveHandler(handler, options)
    expect((await get()).status).toBe(status)
    expect((await ended()).committed).toBe(false)
  })

  it('when a younger onRoute hook adds an onSend hook that throws', async () => {
    const { get, ended } = await serve({
      commit,
      routes: (app) =>
        app
          .addHook('onRoute', (route) => void Object.assign(route, { onSend: [route.onSend ?? [], fail].flat() }))
          .get(
            '/',
            injected([Unit], () => 'ok'),
          ),
    })
    expect((await get()).status).toBe(500)
    expect((await ended()).committed).toBe(false)
  })
})

describe('a failed commit', () => {
  const error = new Error('conflict')
  const created = (_unit, _request, reply) => reply.code(201).send('made')

  it.each([
    ['the default error handler', {}, 500],
    ['an error handler that sets no status', { errorHandler: (caught) => ({ caught: caught.message }) }, 500],
    [
      'an error handler that sets one',
      { errorHandler: (_caught, _request, reply) => reply.code(409).send('conflict') },
      409,
    ],
  ])('goes to %s in place of the success', async (_which, options, status) => {
    const { get, ended } = await serveHandler(created, options, { commit: () => Promise.reject(error) })
    const response = await get()
    expect([response.status, await response.text()]).toEqual([status, expect.stringContaining('conflict')])
    expect(await ended()).toEqual({ committed: false, aborted: false, error })
  })
})

describe.skipIf(!('handlerTimeout' in Fastify().initialConfig))('after handlerTimeout', () => {
  it.each([
    ['an async handler', (wait) => [injected([Unit], async (unit) => (await wait()) ?? unit.use('late') ?? 'ok')]],
    [
      'a callback handler',
      (wait) => [injected([Unit], (unit, _, reply) => void wait().then(() => reply.send(unit.use('late'))))],
    ],
    [
      'an async hook',
      (wait) => [() => 'ok', async (request) => unitOf(request) && ((await wait()) ?? unitOf(request).use('late'))],
    ],
    [
      'a callback hook',
      (wait) => [
        () => 'ok',
        (request, _, done) => void (unitOf(request) && wait().then(() => done(unitOf(request).use('late')))),
      ],
    ],
  ])('the signal aborts, and the scope outlasts %s and does not commit', async (_what, make) => {
    const stop = pause()
    const [handler, preHandler] = make(stop.wait)
    const { get, ended, events, units } = await serve({
      commit,
      routes: (app) => app.get('/', { handlerTimeout: 20, preHandler }, handler),
    })
    expect((await get()).status).toBe(503)
    expect(units[0].signal.reason.code).toBe('FST_ERR_HANDLER_TIMEOUT')
    await turns()
    stop.resume()
    expect(await ended()).toMatchObject({ committed: false, aborted: false })
    expect(events).toEqual(['late', 'disposed'])
  })

  it('a signal that is first resolved then is aborted', async () => {
    const [stop, seen] = [pause(), gate()]
    const handler = async (request) => (await stop.wait()) ?? seen.open(request.scope.resolve(SIGNAL).aborted)
    const { get } = await serve({ routes: (app) => app.get('/', { handlerTimeout: 20 }, handler) })
    await get()
    stop.resume()
    expect(await seen).toBe(true)
  })
})

describe('SIGNAL', () => {
  it('stays quiet through a POST whose body has been read, and when the connection closes afterwards', async () => {
    const { get, send, ended, units } = await serveHandler(async () => (await turns()) ?? 'ok')
    await get('/', json({}))
    const client = await send(GET().replace('host:', 'connection: close\r\nhost:'))
    client.socket.resume()
    await Promise.all([ended(2), client.closed])
    expect(units.map(({ signal }) => signal.aborted)).toEqual([false, false])
  })

  it('is aborted when first resolved after the client left', async () => {
    const stop = pause()
    const { send, ended, units } = await serve({
      routes: (app) => app.post('/', async (request) => (await stop.wait()) ?? void unitOf(request)),
    })
    const client = await send(POST())
    await stop.reached
    await client.leave()
    stop.resume()
    expect((await ended()).aborted).toBe(true)
    expect(units[0].signal.reason.code).toBe('FST_SCOPES_ABORTED')
  })
})
