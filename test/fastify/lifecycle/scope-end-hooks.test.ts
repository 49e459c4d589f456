import { describe, expect, it } from 'vitest'
import { gate, turns } from '../../support/boot.js'
import { GET, json, POST, pause, serve, unitOf } from '../../support/http.js'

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
