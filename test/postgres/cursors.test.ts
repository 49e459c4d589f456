import { PassThrough, pipeline, Readable, Transform } from 'node:stream'
import { createGzip } from 'node:zlib'
import { injected } from 'fastify-scopes'
import { Transaction } from 'fastify-scopes/postgres'
import QueryStream from 'pg-query-stream'
import { expect, it } from 'vitest'
import { add, conflict, dropConnections, FAILED, ok, serve, sharedServer } from './support.js'

const server = sharedServer()
const rows = (count = 5000) => new QueryStream('select n from generate_series(1, $1) n', [count])
const asText = (stream) => stream.map(({ n }) => `${n}\n`)
const inStream = (tx, count?) =>
  Readable.from(
    (async function* () {
      yield* asText(tx.query(rows(count)))
    })(),
  )
const config = { transaction: false }

it('a cursor that the handler reads, or leaves early, is part of the transaction', async () => {
  const { result } = await serve(server, async (tx) => {
    const all = await tx.query(rows()).toArray()
    await add(tx, `read ${all.length}`)
    tx.query(rows()).destroy()
    for await (const { n } of tx.query(rows())) if (n === 2) break
    return 'ok'
  })
  expect(await result()).toEqual(ok('read 5000'))
})

it.each([
  ['opened inside the stream', (tx) => inStream(tx), undefined],
  ['returned on a route without a transaction', (tx) => asText(tx.query(rows())), config],
])('a cursor %s is served', async (_name, handler, config) => {
  const { call, logs } = await serve(server, handler, { config })
  expect([(await call()).body.split('\n').at(-2), logs]).toEqual(['5000', []])
})

it('a returned cursor is refused with the way to stream', async () => {
  const { call, stored } = await serve(server, (tx) => add(tx, 'lost').then(() => asText(tx.query(rows()))))
  expect([await call(), await stored()]).toMatchObject([
    { status: 500, body: expect.stringContaining('inside the stream') },
    [],
  ])
})

it.each([
  ['in a transaction', (tx) => inStream(tx, 3e6), undefined],
  ['without one', (tx) => asText(tx.query(rows(3e6))), config],
])('a client that leaves a stream %s frees the connection', async (_name, handler, config) => {
  const { app, url, pool } = await serve(server, handler, { config, pool: { max: 1 } })
  await (await fetch(url, { method: 'POST' })).body.cancel()
  await app.container.idle()
  expect((await pool.query('select now() = statement_timestamp() as fresh')).rows).toEqual([{ fresh: true }])
})

it('a cursor that is open when the handler throws is closed', async () => {
  const { result } = await serve(server, async (tx) => {
    await add(tx, 'lost')
    await tx.query(rows())[Symbol.asyncIterator]().next()
    throw conflict()
  })
  expect(await result()).toEqual({ status: 409, stored: [] })
})

it('a statement that waits for its own cursor fails', async () => {
  const handler = async (tx) => {
    for await (const { n } of tx.query(rows())) await add(tx, n)
  }
  expect(await (await serve(server, handler, { options: { maxWait: 300 } })).result()).toEqual(FAILED)
})

it.each([
  ['fails', (tx) => tx.query(new QueryStream('select 1 / (n - 300) from generate_series(1, 500) n')).toArray()],
  ['is refused', (tx) => tx.query(new QueryStream('commit')).toArray()],
  [
    'loses its connection',
    (tx) =>
      tx
        .query(rows())
        .map(({ n }) => n === 1 && dropConnections(server))
        .toArray(),
  ],
])('a cursor that %s rejects, and fails the work', async (_name, read) => {
  let error
  const { result } = await serve(server, async (tx) => {
    await add(tx, 'lost')
    error = await read(tx).catch((thrown) => thrown)
    return 'ok'
  })
  expect([await result(), error]).toEqual([FAILED, expect.any(Error)])
})

// Vitest fails the run for an error that nothing handles.
const toLines = () => new Transform({ objectMode: true, transform: ({ n }, _encoding, done) => done(null, `${n}\n`) })
const piped = (tx) => tx.query(rows(1e6)).pipe(toLines()).pipe(new PassThrough())

it.each([
  ['a cursor joined by pipe()', piped, config],
  ['a generator joined by pipeline()', (tx) => pipeline(inStream(tx, 1e6), createGzip(), () => {}), undefined],
])('%s outlives a HEAD request and a client that leaves', async (_name, handler, config) => {
  const setup = (app) => app.get('/', { config }, injected([Transaction], handler))
  const { app, url, pool } = await serve(server, undefined, { setup, pool: { max: 1 } })
  expect((await fetch(url, { method: 'HEAD' })).status).toBe(200)
  await (await fetch(url)).body.cancel()
  await app.container.idle()
  expect((await pool.query('select 1 as free')).rows).toEqual([{ free: 1 }])
})

it('a cursor joined by pipe() answers 503 when the pool is full', async () => {
  const { call, pool } = await serve(server, piped, { config, pool: { max: 1 }, options: { maxWait: 200 } })
  const taken = await pool.connect()
  expect((await call().finally(() => taken.release())).status).toBe(503)
})
