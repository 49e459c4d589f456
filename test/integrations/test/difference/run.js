// Usage: run.js <neighbour> <redis URL> [first]. Sends one set of requests to an application without fastify-scopes, and
// to one with it before and one with it after the neighbour. Prints what each did. With `first`, the library loads first.
import { createHash } from 'node:crypto'
import { EventEmitter, once } from 'node:events'
import { mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs'
import { request as send } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { PassThrough, Readable } from 'node:stream'
import { setTimeout as sleep, setImmediate as turn } from 'node:timers/promises'
import { gunzipSync } from 'node:zlib'
import { NEIGHBOURS } from './neighbours.js'

const [name, redisUrl, first] = process.argv.slice(2)
const neighbour = NEIGHBOURS[name]
if (first) await import('fastify-scopes')
await neighbour.start?.()
const { bind, defineModule, fastifyScopes } = await import('fastify-scopes')
const { assertNoOpenScopes } = await import('fastify-scopes/testing')
const { default: Fastify } = await import('fastify')

const files = mkdtempSync(join(tmpdir(), 'difference-'))
process.on('exit', () => rmSync(files, { recursive: true }))
writeFileSync(join(files, 'small.txt'), 'hello')
writeFileSync(join(files, 'big.bin'), '')
truncateSync(join(files, 'big.bin'), 64 << 20)

class Work {}
class Cart {
  count = 0
}

function moduleOf(counts) {
  const work = bind(Work)
    .perRequest()
    .onCreate(() => counts.made++)
    .onCommit(async () => (await turn()) ?? counts.committed++)
    .onRollback(() => turn())
    .onDestroy(() => counts.disposed++)
  const cart = bind(Cart)
    .perSession()
    .persist({
      name: 'cart',
      version: 1,
      save: ({ count }) => count,
      load: (cart, count) => Object.assign(cart, { count }),
    })
  return defineModule({ name: 'app', binds: neighbour.hasSessions ? [work, cart] : [work] })
}

function addRoutes(app, { work, progress }) {
  const refuse = async (request, reply) => work(request, 'guard') ?? reply.code(401).send('refused')
  const streaming = (request, reply) => {
    const body = new PassThrough()
    body.write('x'.repeat(200_000))
    reply.raw.flush?.()
    return work(request) ?? reply.send(body)
  }
  app.addHook('onResponse', (request, _reply, done) => done(work(request, 'onResponse', false)))
  app.setNotFoundHandler({ preHandler: async (request) => work(request, 'guard') }, (_request, reply) =>
    reply.code(404).send('none'),
  )
  app.get('/ok', async (request) => work(request) ?? { ok: true })
  app.post('/ok', (request, reply) => void setImmediate(() => reply.code(201).send(work(request) ?? request.body)))
  app.get('/error', async (request) => work(request) ?? Promise.reject(new Error('no')))
  app.get('/guarded', { preValidation: refuse }, (request) => work(request) ?? 'secret')
  app.get('/stream', (request) => work(request) ?? Readable.from(['a', 'b']))
  app.get('/raw', async (request, reply) => {
    work(request)
    reply.hijack().raw.writeHead(200, { 'content-type': 'text/plain' })
    reply.raw.write('a')
    await turn()
    reply.raw.end('b')
  })
  app.get('/endless', streaming)
  app.get('/awaited', async (request, reply) => (await streaming(request, reply)) ?? work(request, 'after'))
  app.get('/slow', async (request, reply) => {
    work(request)
    progress.emit('waiting')
    await once(reply.raw, 'close')
    return work(request, 'after') ?? 'late'
  })
}

const VISITS = [
  ['/ok'],
  ['/ok', { method: 'HEAD' }],
  ['/ok', { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"a":1}' }],
  ['/ok', { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{' }],
  ['/error'],
  ['/guarded'],
  ['/absent'],
  ['/stream'],
  ['/raw'],
  ['/endless', { leaves: true }],
  ['/awaited', { leaves: true }],
  ['/slow', { leaves: true }],
]

/** These differ from one run to the next. */
const steady = (name, value) => {
  if (name === 'set-cookie')
    return value.map((line) => line.replace(/=[^;]+/, '=…').replace(/Expires=[^;]+/, 'Expires'))
  return /^(date|retry-after|x-ratelimit-reset)$/.test(name) ? '…' : value
}

function textOf(chunks, { headers }) {
  const bytes = Buffer.concat(chunks)
  const body = headers['content-encoding'] === 'gzip' ? gunzipSync(bytes) : bytes
  return body.length < 500 ? String(body) : createHash('sha1').update(body).digest('hex')
}

async function visit({ server }, progress, jar, path, { leaves, body, ...options } = {}) {
  const closed = once(server, 'connection').then(([socket]) => new Promise((resolve) => socket.on('close', resolve)))
  const headers = { ...options.headers, ...jar }
  const request = send({ ...options, headers, path, host: '127.0.0.1', port: server.address().port, agent: false })
  const leave = () => request.socket.resetAndDestroy()
  progress.removeAllListeners().once('waiting', leave)
  const [response] = await once(request.end(body), 'response').catch(() => [])
  request.on('error', () => {})
  const seen = { status: response?.statusCode }
  if (response !== undefined) {
    seen.headers = Object.entries(response.headers).map(([name, value]) => `${name}: ${steady(name, value)}`)
    seen.headers.sort()
    jar.cookie = response.headers['set-cookie']?.[0].split(';')[0] ?? jar.cookie
    if (leaves) leave(response.on('error', () => {}))
    else seen.body = textOf(await response.toArray(), response)
  }
  await closed
  return seen
}

async function observe(order) {
  const [counts, progress, seen] = [{ made: 0, committed: 0, disposed: 0 }, new EventEmitter(), []]
  const entryOf = (id) => seen[Number(id.slice('req-'.length)) - 1]
  const write = (line) => {
    const { reqId, level, msg, err } = JSON.parse(line)
    if (reqId !== undefined) entryOf(reqId).logs.push(`${level} ${msg} ${err?.code ?? ''}`)
  }
  let ids = 0
  const app = Fastify({ logger: { level: 'info', stream: { write } }, genReqId: () => `req-${++ids}` })
  const work = (request, who = 'handler', hasWork = true) => {
    entryOf(request.id).ran.push(who)
    if (order !== 'alone' && hasWork) request.scope.resolve(Work)
  }
  const tools = { work, files, redisUrl, progress }
  const addPlugin = async () => {
    await app.register(fastifyScopes, { module: moduleOf(counts), strict: '0.3' })
    // So that the work begins ahead of the neighbour's hooks too.
    if (order === 'before') app.addHook('onRequest', (request, _reply, done) => done(void request.scope.resolve(Work)))
  }
  if (order === 'before') await addPlugin()
  await neighbour.register(app, tools)
  if (order === 'after') await addPlugin()
  addRoutes(app, tools)
  await neighbour.routes?.(app, tools)
  await app.listen({ port: 0, host: '127.0.0.1' })

  const jar = { cookie: '' }
  for (const [path, options] of [...VISITS, ...(neighbour.visits ?? [])]) {
    const entry = { request: `${options?.method ?? 'GET'} ${path}`, ran: [], logs: [] }
    seen.push(entry)
    Object.assign(entry, await visit(app, progress, jar, path, options))
  }
  let isIdle = true
  if (order !== 'alone') {
    isIdle = await Promise.race([app.container.idle().then(() => true), sleep(20_000, false, { ref: false })])
    await assertNoOpenScopes(app)
  }
  await app.close()
  return { seen, isIdle, ...counts }
}

const results = {}
for (const order of ['alone', 'before', 'after']) results[order] = await observe(order)
console.log(JSON.stringify(results))
