import { once } from 'node:events'
import { connect, constants } from 'node:http2'
import { Readable } from 'node:stream'
import websocket from '@fastify/websocket'
import { injected, route, SIGNAL } from 'fastify-scopes'
import { describe, expect, it, onTestFinished } from 'vitest'
import WebSocket from 'ws'
import { gate, turns } from '../support/boot.js'
import { pause, serve, Unit, unitOf } from '../support/http.js'

describe('over HTTP/2', () => {
  async function open(routes, more = {}) {
    const server = await serve({ server: { http2: true, forceCloseConnections: false }, routes, ...more })
    const session = connect(server.url).on('error', () => {})
    onTestFinished(() => session.destroy())
    const request = (headers = {}) =>
      session
        .request({ ':path': '/', ...headers })
        .on('error', () => {})
        .resume()
    return { ...server, session, request }
  }

  it('a healthy request ends its scope and never aborts', async () => {
    const { request, ended, units } = await open((app) =>
      app.get(
        '/',
        injected([Unit], async () => 'ok'),
      ),
    )
    request()
    expect((await ended()).aborted).toBe(false)
    expect(units[0].signal.aborted).toBe(false)
  })

  it('a HEAD whose handler streams ends its scope', async () => {
    const handler = injected([Unit], (_unit, _request, reply) => reply.send(Readable.from(['a', 'b', 'c'])))
    const { request, ended } = await open((app) => app.all('/', handler), { commit: () => {} })
    request({ ':method': 'HEAD' })
    expect((await ended()).committed).toBe(true)
  })

  it.each([
    ['a value', 'ok'],
    ['nothing', undefined],
  ])('a reset stream’s scope outlasts a handler that returns %s, whose work commits', async (_what, result) => {
    const stop = pause()
    const handler = injected([Unit], async (unit) => (await stop.wait()) ?? unit.use('late') ?? result)
    const { request, ended, events, units } = await open((app) => app.get('/', handler), {
      commit: (unit) => unit.use('commit'),
    })
    const stream = request()
    await stop.reached
    stream.close(constants.NGHTTP2_CANCEL)
    await once(units[0].signal, 'abort')
    await turns()
    stop.resume()
    expect(await ended()).toMatchObject({ aborted: true, committed: true })
    expect(events).toEqual(['late', 'commit', 'disposed'])
  })

  it('a signal first resolved after a reset is aborted', async () => {
    const [stop, responded, seen] = [pause(), gate(), gate()]
    const handler = async (request) => (await stop.wait()) ?? seen.open(request.scope.resolve(SIGNAL).aborted)
    const { request } = await open((app) => app.get('/', { onResponse: async () => responded.open() }, handler))
    const stream = request()
    await stop.reached
    stream.close(constants.NGHTTP2_CANCEL)
    await responded
    stop.resume()
    expect(await seen).toBe(true)
  })

  it.each(['a hook', 'the upload'])('a reset during %s ends the scope', async (during) => {
    const stop = pause()
    const onRequest = async (request) => unitOf(request) && stop.wait()
    const { request, ended, units } = await open((app) => app.post('/', { onRequest }, () => 'ok'))
    const stream = request({ ':method': 'POST', 'content-type': 'application/json' })
    stream.write('{"a":')
    await stop.reached
    if (during === 'the upload') stop.resume()
    await turns()
    stream.destroy(new Error('gone'))
    await once(units[0].signal, 'abort')
    stop.resume()
    expect((await ended()).aborted).toBe(true)
  })
})

describe.each(['before', 'after'])('a WebSocket, with its plugin registered %s this one,', (order) => {
  const serveWith = (routes, more = {}) =>
    serve({
      before: order === 'before' ? (app) => app.register(websocket) : undefined,
      routes: async (app) => {
        if (order === 'after') await app.register(websocket)
        routes(app)
      },
      ...more,
    })
  const echo = (unit, socket) => {
    socket.on('message', (data) => socket.send(unit.use('message') ?? data))
    socket.on('close', () => unit.use('close'))
  }
  const chat = async (client) => {
    client.send('hello')
    await once(client, 'message')
    await turns()
    client.send('again')
    await once(client, 'message')
  }
  const dial = async ({ port }) => {
    const client = new WebSocket(`ws://127.0.0.1:${port}/`)
    await once(client, 'open')
    return client
  }
  const expectScopeUntilClose = async (server) => {
    const client = await dial(server)
    await chat(client)
    expect(server.units[0].signal.aborted).toBe(false)
    client.close()
    await server.ended()
    expect(server.events).toEqual(['message', 'message', 'close', 'disposed'])
    expect(server.units[0].signal.aborted).toBe(true)
  }

  it.each([
    ['a plain handler', (app) => app.get('/', { websocket: true }, (socket, request) => echo(unitOf(request), socket))],
    ['an injected handler', (app) => app.get('/', { websocket: true }, injected([Unit], echo))],
    [
      'wsHandler',
      (app) => app.route({ method: 'GET', url: '/', handler: () => 'http', wsHandler: injected([Unit], echo) }),
    ],
    [
      'a hook',
      (app) =>
        app.get('/', { websocket: true, onRequest: async (request) => void unitOf(request) }, injected([Unit], echo)),
    ],
  ])('keeps the scope of %s until the socket closes', async (_what, routes) => {
    const server = await serveWith(routes)
    await expectScopeUntilClose(server)
  })

  it('keeps a scope that was opened before its plugin saw the request', async () => {
    const before = async (app) => {
      app.addHook('onRequest', async (request) => void unitOf(request))
      if (order === 'before') await app.register(websocket)
    }
    const server = await serveWith((app) => app.get('/', { websocket: true }, injected([Unit], echo)), { before })
    await expectScopeUntilClose(server)
  })

  it('keeps the scope for a handler that outlasts the socket', async () => {
    const stop = pause()
    const handler = async (_socket, request) => unitOf(request) && ((await stop.wait()) ?? unitOf(request).use('late'))
    const server = await serveWith((app) => app.get('/', { websocket: true }, handler))
    ;(await dial(server)).terminate()
    await once(server.units[0].signal, 'abort')
    await turns()
    stop.resume()
    await server.ended()
    expect(server.events).toEqual(['late', 'disposed'])
  })

  it('ends the scope of an upgrade that a hook refuses', async () => {
    const onRequest = async (request, reply) => unitOf(request) && reply.code(401).send()
    const server = await serveWith((app) => app.get('/', { websocket: true, onRequest }, () => {}))
    await expect(dial(server)).rejects.toThrow('401')
    expect((await server.ended()).aborted).toBe(false)
  })

  it('works through injectWS', async () => {
    const server = await serveWith((app) => app.get('/', { websocket: true }, injected([Unit], echo)))
    const client = await server.app.injectWS('/')
    await chat(client)
    for (const peer of server.app.websocketServer.clients) peer.terminate()
    await server.ended()
    expect(server.events).toEqual(['message', 'message', 'close', 'disposed'])
  })

  it('can be served by a controller', async () => {
    class Chat {
      static inject = [Unit]
      constructor(readonly unit) {}
      open(socket) {
        echo(this.unit, socket)
      }
    }
    const module = { routes: [route('GET', '/', Chat, 'open', { websocket: true })] }
    const server = await serve(
      order === 'before'
        ? { module, before: (app) => app.register(websocket) }
        : { module: { ...module, setup: (app) => app.register(websocket) } },
    )
    const client = await dial(server)
    await chat(client)
    client.close()
    await server.ended()
    expect(server.events).toEqual(['message', 'message', 'close', 'disposed'])
  })

  it('hides no injected handler from the boot checks', async () => {
    class Unbound {}
    const failed = serveWith((app) =>
      app.get(
        '/',
        injected([Unbound], () => 'ok'),
      ),
    )
    await expect(failed).rejects.toThrow('Nothing binds Unbound (argument 1 of GET /)')
  })
})
