import { once } from 'node:events'
import { connect, constants } from 'node:http2'
import { PassThrough } from 'node:stream'
import Fastify from 'fastify'
import { bind, current, defineModule, fastifyScopes, injected, injectedHook } from 'fastify-scopes'
import { describe, expect, it, onTestFinished } from 'vitest'
import { gate, rejection, turns } from '../../support/boot.js'
import { GET, pause, serve, unitOf } from '../../support/http.js'

const endless = () => {
  const stream = new PassThrough()
  stream.write('a')
  return stream
}

describe('when the client leaves a stream, a wait on the reply', () => {
  async function leave(routes, stop) {
    const { app, send, ended, events } = await serve({ routes })
    const client = await send(GET())
    await (stop?.reached ?? once(client.socket, 'data'))
    await client.leave()
    await turns()
    stop?.resume()
    await ended()
    await app.container.idle()
    return events
  }

  it('does not keep the scope, however many there are', async () => {
    const handler = async (request, reply) => {
      reply.send(unitOf(request) && endless())
      await Promise.all([reply, reply, reply])
    }
    expect(await leave((app) => app.get('/', handler))).toEqual(['disposed'])
  })

  it.each([
    ['an async handler', async (request, reply) => reply.send(unitOf(request) && endless())],
    ['a synchronous one', (request, reply) => reply.send(unitOf(request) && endless())],
  ])('excuses what another plugin has wrapped around %s', async (_kind, handler) => {
    const wrap = (options) => {
      const inner = options.handler
      options.handler = async (request, reply) => await inner(request, reply)
    }
    expect(await leave((app) => app.addHook('onRoute', wrap).get('/', handler))).toEqual(['disposed'])
  })

  it('does not excuse an onSend hook', async () => {
    const stop = pause()
    const onSend = async (request) => (await stop.wait()) ?? unitOf(request).use('hook')
    const handler = async (request, reply) => {
      reply.send(unitOf(request) && endless())
      await Promise.all([reply, reply])
    }
    expect(await leave((app) => app.get('/', { onSend }, handler), stop)).toEqual(['hook', 'disposed'])
  })

  it('does not excuse a handler that only listens for the end', async () => {
    const stop = pause()
    const handler = async (request, reply) => {
      reply.send(unitOf(request) && endless()).then(
        () => {},
        () => {},
      )
      await stop.wait()
      unitOf(request).use('late')
      return reply
    }
    expect(await leave((app) => app.get('/', handler), stop)).toEqual(['late', 'disposed'])
  })

  it('does not excuse the error handler that is running beside the handler', async () => {
    const stop = pause()
    const errorHandler = async (_error, request) => (await stop.wait()) ?? unitOf(request).use('late')
    const handler = async (request, reply) => unitOf(request) && reply.send(new Error('no'))
    expect(await leave((app) => app.get('/', { errorHandler }, handler), stop)).toEqual(['late', 'disposed'])
  })
})

it('an onResponse hook that awaits the reply of a reset HTTP/2 stream does not keep the scope', async () => {
  const stop = pause()
  const onResponse = async (_request, reply) => stop.resume() ?? reply
  const { url, ended } = await serve({
    server: { http2: true, forceCloseConnections: false },
    routes: (app) => app.get('/', { onResponse }, async (request) => unitOf(request) && (await stop.wait())),
  })
  const session = connect(url)
  onTestFinished(() => session.destroy())
  const stream = session.request({ ':path': '/' })
  await stop.reached
  stream.close(constants.NGHTTP2_CANCEL)
  expect((await ended()).aborted).toBe(true)
})

describe('an onResponse hook', () => {
  const serveWith = (onResponse) =>
    serve({ routes: (app) => app.get('/', { onResponse }, (request) => unitOf(request) && 'ok') })
  // As text, so that no tool tidies them.
  const compile = (source, work) => new Function('work', `return ${source}`)(work)

  it.each([
    '(request, reply) => { work({ ...reply.getHeaders() }) }',
    'request => work("arguments", "native code")',
    'function (request /* , reply, done */, { statusCode = 1, ...rest }) { work(statusCode) }',
    '({ ["a(...)"](request) { work([...[]]) } })["a(...)"]',
    '(function (request, reply) { work() }).bind(null)',
    '() => { work(...[]) }',
    'function () { work() }',
  ])('that takes no done lets the scope end: %s', async (source) => {
    const { get, ended, events } = await serveWith(compile(source, () => void events.push('hook')))
    await get()
    await ended()
    expect(events).toEqual(['hook', 'disposed'])
  })

  it.each([
    '(...args) => work(args[0], args[2])',
    '(request, reply, done = () => {}) => work(request, done)',
    '(request, reply = ")", done) => work(request, done)',
    'function () { work(arguments[0], arguments[2]) }',
    '(function (first, request, reply, done) { work(request, done) }).bind(null, 1)',
  ])('that calls done keeps the scope until then: %s', async (source) => {
    const work = (request, done) => void turns(20).then(() => done(unitOf(request).use('hook')))
    const { get, ended, events } = await serveWith(compile(source, work))
    await get()
    await ended()
    expect(events).toEqual(['hook', 'disposed'])
  })
})

it('a hook option reaches the next plugin as the function or list that it was', async () => {
  const seen = gate()
  const hook = async () => {}
  await serve({
    before: (app) => {
      const { setNotFoundHandler } = app
      app.setNotFoundHandler = function (options, handler) {
        seen.open(['preHandler', 'onSend', 'preValidation'].map((name) => typeof options[name]))
        return setNotFoundHandler.call(this, options, handler)
      }
    },
    routes: (app) => app.setNotFoundHandler({ preHandler: hook, onSend: hook, preValidation: [hook] }, () => 'none'),
  })
  expect(await seen).toEqual(['function', 'function', 'object'])
})

describe('a registration around an earlier one', () => {
  class User {}
  async function nested(strict) {
    const [app, events] = [Fastify(), []]
    onTestFinished(() => app.close())
    const moduleNamed = (name) =>
      defineModule({
        name,
        binds: [
          bind(User)
            .perRequest()
            .onCommit(() => events.push(`${name} committed`)),
        ],
      })
    app.register(async (inner) => {
      await inner.register(fastifyScopes, { module: moduleNamed('inner') })
      inner.get(
        '/inner',
        injected([current(User)], (user) => user() instanceof User),
      )
    })
    await app.register(fastifyScopes, { module: moduleNamed('outer'), strict })
    app.addHook(
      'onRequest',
      injectedHook([User], () => {}),
    )
    app.get('/outer', () => true)
    await app.ready()
    return { app, events }
  }

  it('leaves each route with the container that is nearest to it', async () => {
    const { app, events } = await nested(true)
    const bodies = [(await app.inject('/inner')).body, (await app.inject('/outer')).body]
    expect({ bodies, events }).toEqual({ bodies: ['true', 'true'], events: ['inner committed', 'outer committed'] })
  })

  it('gets a boot warning', async () => {
    expect((await rejection(nested('0.3'))).message).toContain('around a context that has a registration of its own')
  })
})
