import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import websocket from '@fastify/websocket'
import { describe, expect, it, vi } from 'vitest'
import WebSocket from 'ws'
import { GET, POST } from '../../support/http.js'
import { serveLedger, Work, workOf } from '../../support/ledger.js'

/** Timers fire in order, so the plugin has looked twice by the end of this. */
const longEnough = async () => {
  for (let look = 0; look < 4; look++) await sleep(30)
}
const guard = async (request) => void workOf(request)

describe('work that is held while the body is awaited', () => {
  const serveWith = (options) => serveLedger({ routes: (app) => app.all('/:id', options, () => longEnough()) })
  async function uploadSlowly({ send }, path = '/1') {
    const { socket } = await send(POST('{', { length: 2, path }))
    await longEnough()
    socket.write('}')
    await once(socket, 'data')
  }

  it.each([
    ['onRequest', { onRequest: guard }],
    ['preParsing', { preParsing: guard }],
    ['a hook that is followed by a slow one', { onRequest: [guard, () => sleep(30)] }],
  ])('gets one warning for its route, if it is begun in %s', async (_hook, options) => {
    const server = await serveWith(options)
    await server.send(POST('{', { length: 2, path: '/1' }))
    await vi.waitFor(() => expect(server.logs).toHaveLength(1), 10_000)
    await uploadSlowly(server, '/2')
    expect(server.logs).toMatchObject([{ level: 40, msg: expect.stringMatching(/POST \/:id .*Work.*preValidation/) }])
  })

  it.each([
    ['is begun in preValidation', { preValidation: guard }],
    ['is committed by hand', { onRequest: (request) => workOf(request) && request.scope.commit() }],
    ['is a unit of its own', { onRequest: ({ scope }) => scope.runInScope((unit) => void unit.resolve(Work)) }],
  ])('gets none if it %s', async (_how, options) => {
    const server = await serveWith(options)
    await uploadSlowly(server)
    expect(server.logs).toEqual([])
  })

  it.each([
    ['has arrived', POST('{}', { path: '/1' })],
    ['is absent', GET('/1')],
  ])('gets none if the body %s', async (_what, text) => {
    const { send, logs } = await serveWith({ onRequest: [guard, longEnough] })
    await once((await send(text)).socket, 'data')
    expect(logs).toEqual([])
  })
})

describe('work that is held by a WebSocket', () => {
  async function connectTo(options, handler) {
    const server = await serveLedger({
      before: (app) => app.register(websocket),
      routes: (app) => app.get('/', { websocket: true, ...options }, handler),
    })
    const socket = new WebSocket(`ws://127.0.0.1:${server.port}`)
    await once(socket, 'open')
    socket.send('hello')
    return { ...server, socket }
  }

  it.each([
    ['a guard', { preValidation: guard }, () => {}],
    ['the handler', {}, (_socket, request) => guard(request)],
    ['a message', {}, (socket, request) => socket.on('message', () => guard(request))],
  ])('gets a warning if it is begun by %s', async (_who, options, handler) => {
    const { logs } = await connectTo(options, handler)
    const warning = { level: 40, msg: expect.stringMatching(/GET \/ .*Work.*WebSocket/) }
    await vi.waitFor(() => expect(logs).toMatchObject([warning]), 10_000)
  })

  it('gets none if the handler commits it', async () => {
    const { logs } = await connectTo({ preValidation: guard }, (_socket, { scope }) => scope.commit())
    await longEnough()
    expect(logs).toEqual([])
  })
})
