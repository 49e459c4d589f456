import { createReadStream } from 'node:fs'
import { Readable } from 'node:stream'
import cookie from '@fastify/cookie'
import { FastifyOtelInstrumentation } from '@fastify/otel'
import session from '@fastify/session'
import websocket from '@fastify/websocket'
import { BasicTracerProvider } from '@opentelemetry/sdk-trace-base'
import Fastify from 'fastify'
import { fastifyScopes, injected, injectedHook } from 'fastify-scopes'
import { fault, totals } from './ledger.js'
import { Cart, fail, LateUnit, LentUnit, servicesFor, Unit } from './services.js'

/** A body that tells the client of a failure, as GraphQL does with status 200. */
export const REFUSED = 'refused'

async function* lateRows({ scope, query }, conflicts) {
  yield 'row\n'
  yield* Object.assign((await scope.resolveAsync(LateUnit)).write(query.id), { conflicts }).rows(2)
}

const inUnit = (scope, id, conflicts) =>
  scope.runInScope(async (unit) => Object.assign((await unit.resolveAsync(Unit)).write(id), { conflicts }).work())

const lent = async ({ scope, query }, conflicts) =>
  (await Object.assign((await scope.resolveAsync(LentUnit)).write(query.id), { conflicts }).work()) ?? 'ok'

async function writeRaw(unit, { raw }) {
  raw.writeHead(200, { 'content-type': 'text/event-stream' })
  for await (const row of unit.rows(3)) raw.write(row)
  raw.end()
}

/** Small chunks, so that a client can leave in the middle. */
const openFile = () => createReadStream(import.meta.filename, { highWaterMark: 1024 })

/** As @fastify/static does, it awaits the reply in a task of its own. */
function sendFile(reply) {
  void Promise.resolve().then(async () => await reply.send(openFile()))
  return reply
}

/** These get a unit in which the request's number has been written. */
const WRITTEN = {
  sync: (unit) => unit.use() ?? 'ok',
  async: async (unit) => (await unit.work()) ?? 'ok',
  nothing: (unit) => unit.work(),
  throws: (unit) => unit.work().then(fail),
  callback: (unit, _request, reply) => void unit.work().then(() => void reply.send('ok')),
  reply: async (unit, _request, reply) => (await unit.work()) ?? reply.send('ok'),
  after: async (unit, _request, reply) => void reply.send('ok') ?? unit.work(5),
  waits: (unit, { scope }) => scope.waitUntil(unit.work(5)) ?? scope.afterCommit(() => unit.work(5)) ?? 'ok',
  hijack: async (_unit, { scope }, reply) => void reply.hijack() ?? (await scope.commit()) ?? void reply.raw.end('ok'),
  raw: (unit, _request, reply) => writeRaw(unit, reply),
  rawHijacked: (unit, _request, reply) => writeRaw(unit, reply.hijack()),
  rawConflict: (unit, _request, reply) => writeRaw(Object.assign(unit, { conflicts: true }), reply),
  rawConflictAtOnce: (unit, _request, reply) =>
    void (Object.assign(unit, { conflicts: true }) && reply.hijack().raw.end()),
  file: async (_unit, _request, reply) => sendFile(reply),
  fileReturned: () => openFile(),
  stream: async (unit, _request, reply) => reply.send(Readable.from(unit.rows(4))),
  web: (unit) => ReadableStream.from(unit.rows(4)),
  conflict: (unit) => Object.assign(unit, { conflicts: true }) && 'ok',
  fail: async (unit, { scope }) => (await unit.work()) ?? scope.fail() ?? REFUSED,
}

/** These write it themselves. */
const WRITING = {
  late: (_unit, request) => Readable.from(lateRows(request, false)),
  lateConflict: (_unit, request) => Readable.from(lateRows(request, true)),
  unit: async (_unit, { scope, query }) => (await inUnit(scope, query.id, false)) ?? 'ok',
  unitConflict: (_unit, { scope, query }) => inUnit(scope, query.id, true).catch(() => REFUSED),
  resource: (_unit, request) => lent(request, false),
  resourceConflict: (_unit, request) => lent(request, true),
}

export const KINDS = [...Object.keys(WRITTEN), ...Object.keys(WRITING)]
export const SESSION_KINDS = ['cart', 'cartConflict']

/** Each is set up in its own way. With `older` hooks, the plugin follows requests through hooks of its own. */
export const SERVERS = ['plain', 'older', 'http2', 'traced', 'sessions']

const PLANNED_LOGS = [
  /^(The response was broken off|The work of a hijacked reply failed)/,
  /^(response terminated with an error|stream closed prematurely)/,
  /^The work of \w+ \/\w*[cC]onflict was not committed, and its client has left, .* planned$/,
  // A hook begins work, and some clients cut their body short.
  /holds uncommitted work .* while it waits for its body/,
]

function addSocket(app) {
  app.get('/socket', { websocket: true }, (socket, { scope }) => {
    socket.on('message', (text) => {
      const { id, conflicts } = JSON.parse(text)
      const answer = (saw) => () => socket.send(JSON.stringify({ id, saw }))
      inUnit(scope, id, conflicts).then(answer('success'), answer('error'))
    })
  })
}

function addCart(app) {
  app.get('/login', async (request) => request.session.set('user', 'ada') ?? 'ok')
  for (const kind of SESSION_KINDS) {
    const add = async (cart, unit, { query }) => {
      const { count } = cart
      await Object.assign(unit.write(query.id), { changesSession: true, conflicts: kind !== 'cart' }).work()
      cart.count = count + 1
      return 'ok'
    }
    app.all(`/${kind}`, injected([Cart, Unit], add))
  }
}

function tracing() {
  const instrumentation = new FastifyOtelInstrumentation()
  const processor = { onStart() {}, onEnd: () => totals.spans++ }
  instrumentation.setTracerProvider(new BasicTracerProvider({ spanProcessors: [processor] }))
  return instrumentation.plugin()
}

async function first(request, reply) {
  const { socket, httpVersionMajor } = request.raw
  if (httpVersionMajor === 1) {
    const counts = socket.eventNames().map((name) => socket.listenerCount(name))
    totals.mostListeners = Math.max(totals.mostListeners, ...counts)
  }
  if (request.query.hook === undefined) return
  await (await request.scope.resolveAsync(Unit)).work()
  if (request.query.hook === 'refuse') return reply.code(401).send()
}

function answerError(error, _request, reply) {
  // Fastify reports a stream that it closed itself, for a client that left, as an error.
  const isPlanned = error.statusCode < 500 || /PREMATURE_CLOSE|FST_SCOPES_ABORTED/.test(error.code)
  if (!isPlanned) fault(`error: ${error.message}`)
  reply.code(error.statusCode ?? 500).send('failed')
}

export async function startServer(name, ledger, store) {
  const write = (line) =>
    PLANNED_LOGS.some((planned) => planned.test(JSON.parse(line).msg)) ||
    fault(`${name} logged: ${JSON.parse(line).msg}`)
  // The timer of an HTTP/2 session would keep a closed server on the heap.
  const http2 = name === 'http2' ? { http2: true, http2SessionTimeout: 0 } : {}
  const app = Fastify({ logger: { level: 'warn', stream: { write } }, ...http2 })
  if (name === 'older') app.setNotFoundHandler((_request, reply) => reply.code(404).send()).addHook('onRequest', first)
  if (name === 'plain') await app.register(websocket)
  if (name === 'traced') await app.register(tracing())
  if (name === 'sessions') {
    const options = { secret: 's'.repeat(32), cookie: { secure: false }, saveUninitialized: false, rolling: false }
    await app.register(cookie).register(session, { ...options, store })
  }
  await app.register(fastifyScopes, { module: servicesFor(ledger, name === 'sessions'), strict: true })
  if (name !== 'older') app.addHook('onRequest', first)
  app.setErrorHandler(answerError)
  const onResponse = injectedHook([Unit], (unit) => unit.work(1))
  for (const kind of KINDS) {
    const written = (unit, request, reply) => WRITTEN[kind](unit.write(request.query.id), request, reply)
    app.all(`/${kind}`, { onResponse }, injected([Unit], WRITING[kind] ?? written))
  }
  if (name === 'plain') addSocket(app)
  if (name === 'sessions') addCart(app)
  await app.listen({ port: 0, host: '127.0.0.1' })
  return app
}
