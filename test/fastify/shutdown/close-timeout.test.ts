import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { connect } from 'node:http2'
import { fileURLToPath } from 'node:url'
import websocket from '@fastify/websocket'
import { bind, injected, moduleHook, token } from 'fastify-scopes'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import WebSocket from 'ws'
import { gate, turns } from '../../support/boot.js'
import { GET, POST, pause, serve, Unit } from '../../support/http.js'
import { serveLedger, Work } from '../../support/ledger.js'

const patient = { forceCloseConnections: false }

describe('closeTimeout bounds app.close() despite', () => {
  const serveWith = (routes, more = {}) => serve({ routes, server: patient, options: { closeTimeout: 50 }, ...more })

  it.each([
    ['a stalled upload', POST('{', { length: 50 })],
    ['stalled headers', 'POST / HTTP/1.1\r\nhost:'],
    ['a client that does not read', GET('/large')],
    ['a handler that never calls back', GET('/never')],
    ['an onResponse hook that never calls done', GET('/hook')],
  ])('%s', async (_what, text) => {
    const { app, send } = await serveWith((app) => {
      app.post('/', () => 'ok')
      app.get('/large', () => Buffer.alloc(64 << 20))
      app.get('/never', () => {})
      app.get(
        '/hook',
        { onResponse: (_request, _reply, _done) => {} },
        injected([Unit], () => 'ok'),
      )
    })
    const client = await send(text)
    await turns(20)
    await app.close()
    await client.closed
    expect(app.container.openScopes().total).toBe(0)
  })

  it('a stalled HTTP/2 upload', async () => {
    const reached = gate()
    const { app, url } = await serveWith(
      (app) => app.post('/', { onRequest: async () => reached.open() }, () => 'ok'),
      { server: { ...patient, http2: true } },
    )
    const session = connect(url).on('error', () => {})
    onTestFinished(() => session.destroy())
    session
      .request({ ':method': 'POST', 'content-type': 'application/json' })
      .on('error', () => {})
      .write('{')
    await reached
    await app.close()
    expect(app.server.listening).toBe(false)
  })

  it('a WebSocket that ignores the closing handshake', async () => {
    const { app, port, events } = await serveWith(async (app) =>
      (await app.register(websocket)).get(
        '/',
        { websocket: true },
        injected([Unit], () => {}),
      ),
    )
    const client = new WebSocket(`ws://127.0.0.1:${port}/`).on('error', () => {})
    onTestFinished(() => client.terminate())
    await once(client, 'open')
    client.pause()
    await app.close()
    expect(events).toEqual(['disposed'])
  })
})

describe.each([
  ['a singleton’s disposer', 'Queue', (hang) => ({ binds: [bind(token('Queue')).toValue(1).onDestroy(hang)] })],
  ['an onStop', 'onStop of app', (hang) => ({ module: { onStop: moduleHook([], hang) } })],
  ['an onClosing', 'onClosing of app', (hang) => ({ module: { onClosing: moduleHook([], hang) } })],
])('%s that hangs', (_what, name, declare) => {
  async function hanging(options) {
    const [stop, older] = [pause(), vi.fn()]
    const { binds = [], module } = declare(stop.wait)
    const server = await serve({ binds: [bind(token('Pool')).toValue(1).onDestroy(older), binds], module, options })
    return { ...server, stop, older }
  }

  it('is named in the log while closing waits for it', async () => {
    const { app, logs, stop, older } = await hanging({ closeTimeout: 10 })
    const closed = app.close()
    await vi.waitFor(
      () => expect(logs.map(({ msg }) => msg)).toEqual([expect.stringContaining(`waiting for ${name}`)]),
      5000,
    )
    expect(older).not.toHaveBeenCalled()
    stop.resume()
    await closed
    expect(older).toHaveBeenCalledOnce()
  })

  it('is left behind after disposeTimeout', async () => {
    const { app, logs, older } = await hanging({ closeTimeout: 60_000, disposeTimeout: 10 })
    await app.close()
    expect([older.mock.calls.length, logs.map(({ service }) => service)]).toEqual([1, [name]])
  })
})

it.each([
  ['in order', [0, 1, 2]],
  ['last first', [2, 1, 0]],
])('closing answers every pipelined request that has committed, when they finish %s', async (_how, order) => {
  const stops = [pause(), pause(), pause()]
  const { app, send, stored } = await serveLedger({
    server: patient,
    routes: (app) =>
      app.get(
        '/:n',
        injected(
          [Work],
          async (work, { params }) =>
            work.write(params.n) &&
            ((await stops[params.n].wait()) ?? Buffer.alloc(params.n === '0' ? 8 << 20 : 1, 'x')),
        ),
      ),
  })
  const { socket } = await send(GET('/0') + GET('/1') + GET('/2'))
  await stops[2].reached
  const closed = app.close()
  for (const index of order) await turns().then(stops[index].resume)
  const text = (await socket.toArray()).join('')
  await closed
  expect([text.split('HTTP/1.1 200').length - 1, stored.length]).toEqual([3, 3])
})

it('a handler that finishes after closing has given up on it sends no success', async () => {
  const [handler, disposer] = [pause(), pause()]
  const Slow = token('Slow')
  const { app, get, stored } = await serveLedger({
    server: patient,
    options: { closeTimeout: 10 },
    binds: [
      bind(Slow)
        .toFactory([], () => 1)
        .onDestroy(disposer.wait),
    ],
    routes: (app) =>
      app.get(
        '/',
        injected([Work, Slow], async (work) => work.write('row') && ((await handler.wait()) ?? 'ok')),
      ),
  })
  const status = get().then(
    (response) => response.status,
    () => 'broken',
  )
  await handler.reached
  const closed = app.close()
  await disposer.reached
  handler.resume()
  expect([await status, stored]).toEqual([500, []])
  disposer.resume()
  await closed
})

it('onClosing runs before closing waits for requests, and onStop after', async () => {
  const [stop, told] = [pause(), gate()]
  const { app, get, events } = await serve({
    server: patient,
    module: {
      onClosing: moduleHook([], () => told.open(events.push('closing'))),
      onStop: moduleHook([], () => events.push('stop')),
    },
    routes: (app) =>
      app.get(
        '/',
        injected([Unit], async () => (await stop.wait()) ?? 'ok'),
      ),
  })
  const pending = get()
  await stop.reached
  const closed = app.close()
  await told
  stop.resume()
  await Promise.all([pending, closed])
  expect(events).toEqual(['closing', 'disposed', 'stop'])
})

it('the process does not end in the middle of closing', () => {
  const fixture = fileURLToPath(new URL('fixtures/silent-socket.js', import.meta.url))
  expect(execFileSync(process.execPath, [fixture], { encoding: 'utf8' })).toBe('disposed\n')
})
