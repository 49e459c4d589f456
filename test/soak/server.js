import { Readable } from 'node:stream'
import { setImmediate as turn } from 'node:timers/promises'
import Fastify from 'fastify'
import { bind, defineModule, fastifyScopes, injected, injectedHook, SIGNAL } from 'fastify-scopes'

export const totals = { created: 0, disposed: 0, disposedTwice: 0, usedAfterDisposal: 0, mostListeners: 0, warnings: 0 }

class Unit {
  disposed = false
  // Big enough that a leak of one request in a hundred would fill the heap.
  ballast = new Array(8192).fill(0)

  constructor(signal) {
    totals.created++
    this.signal = signal
  }

  use() {
    if (this.disposed) totals.usedAfterDisposal++
  }

  async work(turns = 2) {
    for (let count = 0; count < turns; count++) await turn()
    this.use()
  }

  async *rows(count) {
    try {
      for (let row = 0; row < count; row++) yield (await this.work(1)) ?? Buffer.from('row\n')
    } finally {
      await this.work(1)
    }
  }
}

const fail = () => Promise.reject(Object.assign(new Error('planned'), { statusCode: 418 }))

export const HANDLERS = {
  sync: (unit) => unit.use() ?? 'ok',
  async: async (unit) => (await unit.work()) ?? 'ok',
  nothing: (unit) => unit.work(),
  throws: (unit) => unit.work().then(fail),
  callback: (unit, _request, reply) => void unit.work().then(() => void reply.send('ok')),
  reply: async (unit, _request, reply) => (await unit.work()) ?? reply.send('ok'),
  after: async (unit, _request, reply) => void reply.send('ok') ?? unit.work(5),
  waits: (unit, { scope }) => scope.waitUntil(unit.work(5)) ?? 'ok',
  hijack: async (unit, _request, reply) => void reply.hijack() ?? (await unit.work()) ?? void reply.raw.end('ok'),
  stream: async (unit, _request, reply) => reply.send(Readable.from(unit.rows(4))),
  web: (unit) => ReadableStream.from(unit.rows(4)),
  conflict: (unit) => Object.assign(unit, { conflict: true }) && 'ok',
}

/** `older` adds a hook and a not-found handler before the plugin, which then follows requests in its other way. */
export async function startServer(older) {
  const stream = { write: () => totals.warnings++ }
  const app = Fastify({ logger: { level: 'warn', stream }, forceCloseConnections: true })
  const first = async (request, reply) => {
    const { socket } = request.raw
    totals.mostListeners = Math.max(
      totals.mostListeners,
      ...socket.eventNames().map((name) => socket.listenerCount(name)),
    )
    if (request.query.hook === undefined) return
    await (await request.scope.resolveAsync(Unit)).work()
    if (request.query.hook === 'refuse') return reply.code(401).send()
  }
  const unit = bind(Unit)
    .toAsyncFactory([SIGNAL], async (signal) => new Unit(signal))
    .perRequest()
    .onCommit((one) => (one.conflict ? fail() : one.use()))
    .onDestroy(async (one) => {
      totals[one.disposed ? 'disposedTwice' : 'disposed']++
      one.disposed = true
    })

  if (older) app.setNotFoundHandler((_request, reply) => reply.code(404).send()).addHook('onRequest', first)
  await app.register(fastifyScopes, { module: defineModule({ name: 'soak', binds: [unit] }) })
  if (!older) app.addHook('onRequest', first)
  app.setErrorHandler((error, _request, reply) => {
    // Fastify reports a stream that it closed itself, for a client that left, as an error.
    if (!(error.statusCode < 500) && error.code !== 'ERR_STREAM_PREMATURE_CLOSE')
      console.error(error, totals.warnings++)
    reply.code(error.statusCode ?? 500).send('failed')
  })
  const onResponse = injectedHook([Unit], (one) => one.work(1))
  for (const [name, handler] of Object.entries(HANDLERS)) app.all(`/${name}`, { onResponse }, injected([Unit], handler))
  await app.listen({ port: 0, host: '127.0.0.1' })
  return app
}
