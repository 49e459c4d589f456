import { once } from 'node:events'
import websocket from '@fastify/websocket'
import { injected, route } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import WebSocket from 'ws'
import { turns } from '../../support/boot.js'
import { pause, serve, Unit, unitOf } from '../../support/http.js'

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
