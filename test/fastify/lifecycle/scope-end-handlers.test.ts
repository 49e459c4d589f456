import { bind, injected, route, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { gate, turns } from '../../support/boot.js'
import { GET, json, POST, pause, serve, Unit, unitOf } from '../../support/http.js'

/** Each way of serving `work(unit, request, reply)` at `/`. */
const STYLES = {
  'a controller': (work, options = {}) => {
    class Controller {
      static inject = [Unit]
      constructor(readonly unit) {}
      handle(request, reply) {
        return work(this.unit, request, reply)
      }
    }
    return { module: { routes: [route(['GET', 'POST'], '/', Controller, 'handle', options)] } }
  },
  'an injected handler': (work, options = {}) => ({
    routes: (app) => app.route({ ...options, method: ['GET', 'POST'], url: '/', handler: injected([Unit], work) }),
  }),
  'a handler with an asynchronous graph': (work, options = {}) => {
    const Slow = token('Slow')
    return {
      binds: [bind(Slow).toAsyncFactory([Unit], async (unit) => ({ unit }))],
      routes: (app) =>
        app.all(
          '/',
          options,
          injected([Slow], ({ unit }, request, reply) => work(unit, request, reply)),
        ),
    }
  },
  'a plain route': (work, options = {}) => ({
    routes: (app) => app.all('/', options, (request, reply) => work(unitOf(request), request, reply)),
  }),
}

describe.each(Object.entries(STYLES))('with %s, the scope ends', (_style, serving) => {
  it.each([
    ['returns', (unit) => unit.use('work') ?? 'ok'],
    ['resolves', async (unit) => unit.use('work') ?? 'ok'],
    [
      'replies from a callback',
      (unit, _request, reply) => void setImmediate(() => reply.send(unit.use('work') ?? 'ok')),
    ],
    ['returns the reply', async (unit, _request, reply) => reply.send(unit.use('work') ?? 'ok')],
  ])('after a handler that %s', async (_how, work) => {
    const { get, ended, events, units } = await serve(serving(work))
    expect(await (await get('/', json({}))).text()).toBe('ok')
    expect(await ended()).toEqual({ committed: false, aborted: false, error: undefined })
    expect(events).toEqual(['work', 'disposed'])
    expect(units[0].signal.aborted).toBe(false)
  })

  it('after a handler that throws, and tells the disposer what', async () => {
    const error = Object.assign(new Error('no'), { statusCode: 418 })
    const { get, ended } = await serve(serving(() => Promise.reject(error)))
    expect((await get()).status).toBe(418)
    expect((await ended()).error).toBe(error)
  })

  it('after HEAD', async () => {
    const { get, ended, events } = await serve(serving(() => 'body'))
    expect((await get('/', { method: 'HEAD' })).status).toBe(200)
    await ended()
    expect(events).toEqual(['disposed'])
  })

  describe.each([
    ['GET', GET()],
    ['POST', POST()],
  ])('when the client leaves a %s', (_method, text) => {
    it.each([
      ['returns a value', (wait) => async (unit) => (await wait()) ?? unit.use('late') ?? 'ok'],
      ['returns nothing', (wait) => async (unit) => (await wait()) ?? unit.use('late')],
      ['throws', (wait) => async (unit) => (await wait()) ?? unit.use('late') ?? Promise.reject(new Error('no'))],
      ['returns the reply', (wait) => async (unit, _, reply) => (await wait()) ?? reply.send(unit.use('late'))],
      ['replies from a callback', (wait) => (unit, _, reply) => void wait().then(() => reply.send(unit.use('late')))],
      [
        'has returned the reply and sends later',
        (wait) => async (unit, _, reply) => void wait().then(() => void reply.send(unit.use('late'))) ?? reply,
      ],
      ['ends the raw response', (wait) => (unit, _, reply) => void wait().then(() => reply.raw.end(unit.use('late')))],
    ])('only after a handler that then %s', async (_how, handler) => {
      const stop = pause()
      const { send, ended, events, units } = await serve(serving(handler(stop.wait)))
      const client = await send(text)
      await stop.reached
      await client.leave()
      await turns()
      expect(units[0].signal.aborted).toBe(true)
      stop.resume()
      expect((await ended()).aborted).toBe(true)
      expect(events).toEqual(['late', 'disposed'])
    })
  })

  it('only after work that follows reply.send()', async () => {
    const stop = pause()
    const { get, ended, events } = await serve(
      serving(async (unit, _request, reply) => {
        await reply.send('ok')
        unit.use('sent')
        await stop.wait()
        unit.use('late')
      }),
    )
    await (await get()).text()
    await stop.reached
    await turns()
    stop.resume()
    await ended()
    expect(events).toEqual(['sent', 'late', 'disposed'])
  })

  it('only after waitUntil work, and what that adds', async () => {
    const [first, second] = [gate(), gate()]
    const { get, ended, events } = await serve(
      serving((unit, { scope }) => {
        scope.waitUntil(first.then(() => scope.waitUntil(second.then(() => unit.use('late')))))
        return 'ok'
      }),
    )
    await (await get()).text()
    first.open()
    await turns()
    second.open()
    await ended()
    expect(events).toEqual(['late', 'disposed'])
  })

  it('only when a hijacked response ends', async () => {
    const stop = pause()
    const { get, ended, events } = await serve(
      serving(async (unit, _request, reply) => {
        reply.hijack()
        reply.raw.write('a')
        stop.wait().then(() => reply.raw.end(unit.use('late')))
      }),
    )
    const response = await get()
    await turns()
    stop.resume()
    await response.text()
    await ended()
    expect(events).toEqual(['late', 'disposed'])
  })

  it.each([true, false])('when the client leaves raw server-sent events (hijacked: %s)', async (hijack) => {
    const started = gate()
    const { send, ended, events } = await serve(
      serving((unit, _request, reply) => {
        if (hijack) reply.hijack()
        reply.raw.writeHead(200).write('data: 1\n\n', started.open)
        reply.raw.on('close', () => unit.use('unsubscribe'))
      }),
    )
    const client = await send(GET())
    await started
    await client.leave()
    expect((await ended()).aborted).toBe(true)
    expect(events).toEqual(['unsubscribe', 'disposed'])
  })

  it('only after the handler when connectionTimeout drops the socket', async () => {
    const stop = pause()
    const work = async (unit) => (await stop.wait()) ?? unit.use('late') ?? 'ok'
    const { send, ended, events } = await serve({ ...serving(work), server: { connectionTimeout: 50 } })
    await (await send(GET())).closed
    await turns()
    stop.resume()
    await ended()
    expect(events).toEqual(['late', 'disposed'])
  })

  it('for each pipelined request on a dropped connection, after its own handler', async () => {
    const [all, resumed] = [gate(), gate()]
    let started = 0
    const { send, ended, events, units } = await serve(
      serving(async (unit) => {
        if (++started === 30) all.open()
        if (started % 2 === 0) return 'queued behind the first'
        await resumed
        return unit.use('late') ?? 'ok'
      }),
    )
    const client = await send(GET().repeat(30))
    await all
    await client.leave()
    await ended(15)
    await turns()
    expect(events).toEqual(Array(15).fill('disposed'))
    resumed.open()
    await ended(30)
    expect(events.filter((event) => event === 'late')).toHaveLength(15)
    expect(units.every((unit) => unit.signal.aborted)).toBe(true)
  })

  it('under app.inject(), and not inside reply.send()', async () => {
    const { app, ended, events } = await serve(
      serving((unit, _request, reply) => void (reply.send('ok') && unit.use('after'))),
    )
    expect((await app.inject('/')).body).toBe('ok')
    expect((await ended()).aborted).toBe(false)
    expect(events).toEqual(['after', 'disposed'])
  })
})
