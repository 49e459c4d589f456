import Fastify from 'fastify'
import { bind, fastifyScopes, injected } from 'fastify-scopes'
import { bindTransaction, Transaction } from 'fastify-scopes/postgres'
import pg from 'pg'
import { afterAll, beforeAll, expect, onTestFinished, vi } from 'vitest'
import { startPostgres } from '../../scripts/servers.js'
import { moduleOf } from '../support/boot.js'
import { startProxy } from './proxy.js'

export const COMMIT = /\bCOMMIT\b/
export const add = (tx, text) => tx.query('insert into notes values ($1)', [text])
export const conflict = () => Object.assign(new Error('sold out'), { statusCode: 409 })
export const outcomeOf = (work) =>
  Promise.resolve(work).then(
    () => 'accepted',
    (error) => error.code ?? error.message,
  )

export const TABLES = `drop schema public cascade; create schema public;
  create table notes (text text primary key); create table counter (visits int); insert into counter values (0)`

/** One server for the tests of a file. */
export function sharedServer() {
  const cleanUps = []
  const server = {}
  beforeAll(async () => {
    Object.assign(server, await startPostgres((cleanUp) => cleanUps.unshift(cleanUp)))
  })
  afterAll(async () => {
    for (const cleanUp of cleanUps) await cleanUp()
  })
  return server
}

export const notesOn = async (server) =>
  (await server.query('select text from notes order by 1')).map(({ text }) => text)

/**
 * A listening application on empty tables, with a proxy before the database. `handler(tx, request, reply)` serves
 * POST /. When the test ends, every connection must be back in the pool.
 */
export async function serve(server, handler, more = {}) {
  const { pool: poolOptions, binds = [], config, setup, port = server.port, options } = more
  await server.query(TABLES)
  const proxy = await startProxy(onTestFinished, port)
  const pool = new pg.Pool({ connectionString: proxy.url, application_name: 'app', max: 2, ...poolOptions })
  const logs = []
  const stream = { write: (line) => logs.push(JSON.parse(line)) }
  const app = Fastify({ forceCloseConnections: true, logger: { level: 'warn', stream } })
  onTestFinished(async () => {
    await app.close()
    await vi.waitFor(() => expect(pool.totalCount - pool.idleCount, 'connections out').toBe(0), { timeout: 10_000 })
    await pool.end()
  })
  const module = moduleOf([bind(pg.Pool).toValue(pool), bindTransaction(Transaction, pg.Pool, options), ...binds])
  await app.register(fastifyScopes, { module, strict: '0.3' })
  if (handler) app.post('/', { config, ...more.route }, injected([Transaction], handler))
  await setup?.(app)
  const url = await app.listen({ port: 0, host: '127.0.0.1' })
  const call = async (path = '/', init = {}) => {
    const response = await fetch(url + path, { method: 'POST', ...init })
    const body = await response.text()
    return { status: response.status, body, code: response.ok ? undefined : JSON.parse(body).code }
  }
  const stored = () => notesOn(server)
  /** Sends one request, and gives how it ended once all its work is over. */
  const result = async (path = '/') => {
    const { status, code } = await call(path)
    await app.container.idle()
    return { status, ...(code && { code }), stored: await stored() }
  }
  return { app, url, pool, proxy, logs, call, stored, result }
}

export const FAILED = { status: 500, code: 'FST_SCOPES_FAILED', stored: [] }
export const ok = (...stored) => ({ status: 200, stored })

export const dropConnections = (server) =>
  server.query("select pg_terminate_backend(pid, 5000) from pg_stat_activity where application_name = 'app'")
