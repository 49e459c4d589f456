import { once } from 'node:events'
import { connect } from 'node:net'
import Fastify from 'fastify'
import { bind, fastifyScopes, SIGNAL } from 'fastify-scopes'
import { onTestFinished } from 'vitest'
import { gate, moduleOf } from './boot.js'

/** A per-request service that records what happens to it. */
export class Unit {
  signal
  events
  disposed = false

  use(label) {
    this.events.push(this.disposed ? `${label} AFTER DISPOSAL` : label)
  }
}

/**
 * A listening application whose root module binds `Unit`. `before` runs before the plugin and `routes` after it.
 * `ended(n)` gives the outcome of the nth disposal, once there has been one.
 */
export async function serve({ before, routes, binds = [], server = {}, options = {}, commit, module = {}, host }) {
  const events = []
  const logs = []
  const ends = []
  const endAt = (index) => {
    ends[index] ??= gate()
    return ends[index]
  }
  const units = []
  let disposals = 0
  let unit = bind(Unit)
    .toFactory([SIGNAL], (signal) => Object.assign(new Unit(), { signal, events }))
    .perRequest()
    .onCreate((made) => units.push(made))
    .onDestroy((made, outcome) => {
      made.disposed = true
      events.push('disposed')
      endAt(disposals++).open(outcome)
    })
  if (commit) unit = unit.onCommit(commit)

  const stream = { write: (line) => logs.push(JSON.parse(line)) }
  const app = Fastify({ forceCloseConnections: true, logger: { level: 'warn', stream }, ...server })
  const sockets = []
  onTestFinished(async () => {
    for (const socket of sockets) socket.destroy()
    await app.close()
  })
  await before?.(app)
  await app.register(fastifyScopes, { module: moduleOf([unit, ...binds], module), closeTimeout: 2000, ...options })
  await routes?.(app)
  await app.listen({ port: 0, host: host ?? '127.0.0.1' })
  const { port } = app.server.address()
  const url = `http://127.0.0.1:${port}`

  /** Writes raw HTTP. `leave()` drops the connection, and returns once the server has seen that. */
  const send = async (text) => {
    const accepted = once(app.server, 'connection')
    const socket = connect(port, '127.0.0.1').on('error', () => {})
    sockets.push(socket)
    const [peer] = await accepted
    const closed = new Promise((resolve) => peer.once('close', resolve))
    socket.write(text)
    const leave = () => {
      socket.resetAndDestroy()
      return closed
    }
    return { socket, closed, leave }
  }
  const get = (path = '/', init = {}) => fetch(url + path, init)
  return { app, url, port, events, logs, units, send, get, ended: (count = 1) => endAt(count - 1) }
}

export const GET = (path = '/') => `GET ${path} HTTP/1.1\r\nhost: test\r\n\r\n`

export const POST = (body = '{}', { length = body.length, path = '/' } = {}) =>
  `POST ${path} HTTP/1.1\r\nhost: test\r\ncontent-type: application/json\r\ncontent-length: ${length}\r\n\r\n${body}`

export const json = (body) => ({
  method: 'POST',
  headers: { 'content-type': 'application/json' },
  body: typeof body === 'string' ? body : JSON.stringify(body),
})

export const unitOf = (request) => request.scope.resolve(Unit)

/** A place where server code stops until the test lets it go on. */
export function pause() {
  const reached = gate()
  const resumed = gate()
  const wait = () => {
    reached.open()
    return resumed
  }
  return { reached, resume: resumed.open, wait }
}
