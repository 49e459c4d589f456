import { bind, injected, injectedHook, route, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { gate, turns } from '../support/boot.js'
import { GET, json, POST, pause, serve, Unit, unitOf } from '../support/http.js'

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

function unseenWherePossible(app) {
  const adder = { addHook: (...args) => (app.addUnseenHook ?? app.addHook).apply(app, args) && adder }
  return adder
}

describe.each(['before', 'routes'])('with a hook added in `%s`, the scope ends', (when) => {
  const serveWith = (hooks, handler = (request) => unitOf(request).use('handler') ?? 'ok', options = {}) =>
    serve({
      before: when === 'before' ? (app) => hooks(unseenWherePossible(app)) : undefined,
      routes: (app) => {
        if (when === 'routes') hooks(app)
        app.all('/', options, handler)
      },
    })
  const opening = (app) => app.addHook('onRequest', async (request) => unitOf(request).use('hook'))

  it.each(['onRequest', 'preParsing', 'preValidation', 'preHandler', 'onSend'])('after %s throws', async (name) => {
    const error = new Error('no')
    const fail = async (request) => unitOf(request) && Promise.reject(error)
    const { get, ended } = await serveWith((app) => app.addHook(name, fail))
    expect((await get('/', json({}))).status).toBe(500)
    expect((await ended()).error).toBe(error)
  })

  it.each([
    ['in async style', async (request, reply) => reply.code(401).send(unitOf(request).use('hook'))],
    [
      'in callback style',
      (request, reply, _done) => void setImmediate(() => reply.code(401).send(unitOf(request).use('hook'))),
    ],
    ['by hijacking', async (request, reply) => void reply.hijack().raw.writeHead(401).end(unitOf(request).use('hook'))],
  ])('after it replies early %s', async (_how, hook) => {
    const { get, ended, events } = await serveWith((app) => app.addHook('onRequest', hook))
    expect((await get()).status).toBe(401)
    await ended()
    expect(events).toEqual(['hook', 'disposed'])
  })

  it.each([
    ['parsing fails', '/', json('{'), 400],
    ['validation fails', '/', json({}), 400],
    ['the media type is unknown', '/', { ...json('x'), headers: { 'content-type': 'a/b' } }, 415],
    ['no route matches', '/none', {}, 404],
  ])('after %s', async (_what, path, init, status) => {
    const { get, ended, events } = await serve({
      [when]: opening,
      module: { setup: (app) => app.post('/', { schema: { body: { type: 'object', required: ['a'] } } }, () => 'ok') },
    })
    expect((await get(path, init)).status).toBe(status)
    await ended()
    expect(events).toEqual(['hook', 'disposed'])
  })

  it.each([
    ['onRequest', 'GET', GET(), ['late', 'handler', 'disposed']],
    ['onRequest', 'POST', POST(), ['late', 'disposed']],
    ['preParsing', 'POST', POST(), ['late', 'disposed']],
    ['preValidation', 'POST', POST(), ['late', 'handler', 'disposed']],
    ['preHandler', 'POST', POST(), ['late', 'handler', 'disposed']],
    ['onSend', 'GET', GET(), ['handler', 'late', 'disposed']],
    ['onRequest', 'GET of no route', GET('/none'), ['late', 'disposed']],
  ])(
    'only after the client leaves during %s of a %s, and all that follows has run',
    async (name, _what, text, expected) => {
      const stop = pause()
      const hook = async (request) => {
        const unit = unitOf(request)
        await stop.wait()
        unit.use('late')
      }
      const { send, ended, events } = await serveWith((app) => app.addHook(name, hook))
      const client = await send(text)
      await stop.reached
      await client.leave()
      await turns()
      stop.resume()
      await ended()
      expect(events).toEqual(expected)
    },
  )

  it.each(['/', '/none'])('after it replies early to a client that has left %s', async (path) => {
    const stop = pause()
    const hook = async (request, reply) => unitOf(request) && ((await stop.wait()) ?? reply.code(401).send())
    const { send, ended } = await serveWith((app) => app.addHook('onRequest', hook))
    const client = await send(GET(path))
    await stop.reached
    await client.leave()
    stop.resume()
    expect((await ended()).aborted).toBe(true)
  })

  it('when the client leaves during an upload', async () => {
    const reading = gate()
    const hooks = (app) => opening(app).addHook('preParsing', async () => reading.open())
    const { send, ended, events } = await serveWith(hooks)
    const client = await send(POST('{"a":', { length: 1000 }))
    await reading
    await client.leave()
    expect((await ended()).aborted).toBe(true)
    expect(events).toEqual(['hook', 'disposed'])
  })

  it.each([
    ['async', (wait) => async (request) => (await wait()) ?? unitOf(request).use('late')],
    ['callback', (wait) => (request, _reply, done) => void wait().then(() => done(unitOf(request).use('late')))],
  ])('only after its %s onResponse hook', async (_style, hook) => {
    const stop = pause()
    const { get, ended, events } = await serveWith((app) => app.addHook('onResponse', hook(stop.wait)))
    await (await get()).text()
    await stop.reached
    await turns()
    stop.resume()
    await ended()
    expect(events).toEqual(['handler', 'late', 'disposed'])
  })
})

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
