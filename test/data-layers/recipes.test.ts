// The recipes of docs/database-recipes.md, on the tables that the page gives.
import { readFileSync } from 'node:fs'
import { defineModule, injected } from 'fastify-scopes'
import { Transaction } from 'fastify-scopes/postgres'
import { describe, expect, it, vi } from 'vitest'
import { gate, turns } from '../support/boot.js'
import { json } from '../support/http.js'
import { auditFailure, members, payments, shows, signIn } from './.pages/database-recipes.js'
import { database } from './.pages/node-postgres.js'
import { usePostgres } from './application.js'
import { soldOut } from './notes.js'

const page = readFileSync(new URL('../../docs/database-recipes.md', import.meta.url), 'utf8')
const TABLES = [...page.matchAll(/^```sql\n(.*?)^```/gms)].map(([, text]) => text).join('')
const COMMIT = /\bcommit\b/i
const start = usePostgres()

async function serve(module) {
  const served = await start(`drop schema if exists graphile_worker cascade; ${TABLES}`, { imports: [module] })
  const send = async (path, body = {}, headers = {}) => {
    const init = json(body)
    const response = await served.post(path, { ...init, headers: { ...init.headers, ...headers } })
    const text = await response.text()
    return { status: response.status, body: text && JSON.parse(text) }
  }
  const count = async (rows) => (await served.sql(`select from ${rows}`)).length
  return { ...served, send, count }
}

const atOnce = (count, send) => Promise.all(Array.from({ length: count }, (_, index) => send(index)))

function countStatuses(answers) {
  const counts = {}
  for (const { status } of answers) counts[status] = (counts[status] ?? 0) + 1
  return counts
}

describe('storing something and answering 401', () => {
  async function serveSignIn() {
    const served = await serve(signIn)
    await served.sql("insert into sign_in_codes values ('ada', '1234')")
    const guess = (code) => served.send('/sign-in', { email: 'ada', code })
    return { ...served, guess, tries: async () => (await served.sql('select tries from sign_in_codes'))[0].tries }
  }

  it('counts a wrong guess, and accepts the right one', async () => {
    const { guess, tries } = await serveSignIn()
    const seen = [(await guess('0000')).status, await tries(), (await guess('1234')).status]
    expect(seen).toEqual([401, 1, 200])
  })

  it('allows five guesses, however many come at once', async () => {
    const { guess, tries } = await serveSignIn()
    const answers = [...(await atOnce(30, (index) => guess(`wrong ${index}`))), await guess('1234')]
    expect({ statuses: countStatuses(answers), tries: await tries() }).toEqual({ statuses: { 401: 31 }, tries: 5 })
  })

  it('gives no verdict on a guess that could not be counted', async () => {
    const { guess, tries, proxy } = await serveSignIn()
    proxy.cutBefore(COMMIT)
    expect({ status: (await guess('1234')).status, tries: await tries() }).toEqual({ status: 500, tries: 0 })
  })
})

describe('an audit row from an error handler', () => {
  function serveAudited(handler) {
    const setup = (app) => app.setErrorHandler(auditFailure).post('/pay', injected([Transaction], handler))
    return serve(defineModule({ name: 'audited', imports: [database], setup }))
  }
  const pay = (tx) => tx.query("insert into payments (account, cents) values ('ada', 1)")

  it('is written for each failure, even if the failing requests hold the whole pool', async () => {
    const full = gate()
    let holding = 0
    const { app, send, count } = await serveAudited(async (tx) => {
      await pay(tx)
      if (++holding === 10) full.open()
      await full
      throw soldOut()
    })
    const statuses = countStatuses(await atOnce(25, () => send('/pay')))
    await app.container.idle()
    const audits = await count("failures where route = '/pay' and message = 'Sold out.'")
    expect({ statuses, audits, paid: await count('payments') }).toEqual({ statuses: { 409: 25 }, audits: 25, paid: 0 })
  })

  it.each([
    ['a failed commit', (tx) => tx.query('select 1 / 0').catch(() => 'caught')],
    ['a dropped connection', (tx) => tx.query('select pg_terminate_backend(pg_backend_pid())')],
    ['a message with a NUL', () => Promise.reject(new Error('no \0 such'))],
    ['a lock on its own table', (tx) => tx.query('lock failures').then(() => Promise.reject(new Error('no')))],
  ])('is written after %s', async (_name, fail) => {
    const { app, send, count } = await serveAudited((tx) => pay(tx).then(() => fail(tx)))
    const { status } = await send('/pay')
    await app.container.idle()
    const seen = { status, audits: await count('failures'), paid: await count('payments') }
    expect(seen).toEqual({ status: 500, audits: 1, paid: 0 })
  })

  it('is written for a request that fails while the application closes', async () => {
    const [paid, closing] = [gate(), gate()]
    const { app, send, count } = await serveAudited(async (tx) => {
      paid.open(await pay(tx))
      await closing
      throw soldOut()
    })
    const sent = send('/pay').catch(() => 'broken off')
    await paid
    const closed = app.close()
    await turns()
    closing.open()
    await Promise.all([sent, closed])
    expect({ audits: await count('failures'), paid: await count('payments') }).toEqual({ audits: 1, paid: 0 })
  })

  it('is logged if it cannot be written, and the answer stays', async () => {
    const { app, send, sql, logs } = await serveAudited(() => Promise.reject(soldOut()))
    await sql('drop table failures')
    const { status } = await send('/pay')
    await app.container.idle()
    expect({ status, logged: logs.map(({ err }) => err?.code) }).toEqual({ status: 409, logged: ['42P01'] })
  })
})

it('retrying from a controller sells each seat once, and gives nobody a 500', async () => {
  const { send, count } = await serve(shows)
  const answers = await atOnce(25, () => send('/shows/hamlet/seats'))
  const seats = answers.flatMap(({ body }) => body.seat ?? []).sort((a, b) => a - b)
  expect({ statuses: countStatuses(answers), seats, stored: await count('seats') }).toEqual({
    statuses: { 200: 10, 409: 15 },
    seats: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
    stored: 10,
  })
})

describe("a job in the request's transaction", () => {
  it('exists once for each stored request, and is run', async () => {
    const { send, sql, count } = await serve(members)
    await sql(`create table runs (email text);
      create rule record_runs as on update to members do also insert into runs values (new.email)`)
    const statuses = countStatuses(await atOnce(12, (index) => send('/members', { email: `o'neil ${index % 3}` })))
    await vi.waitUntil(async () => (await count('members where welcomed')) === 3, 20_000)
    await vi.waitUntil(async () => (await count('graphile_worker.jobs')) === 0, 20_000)
    expect({ statuses, runs: await sql('select email from runs order by email') }).toEqual({
      statuses: { 201: 3, 500: 9 },
      runs: [0, 1, 2].map((index) => ({ email: `o'neil ${index}` })),
    })
  })

  it('is run after the worker has lost its connections', async () => {
    const { send, count, dropConnections } = await serve(members)
    await dropConnections()
    await turns(10)
    expect((await send('/members', { email: 'ada' })).status).toBe(201)
    await vi.waitUntil(() => count('members where welcomed'), 20_000)
  })

  it('stays in the queue if its own work fails', async () => {
    const { send, sql, count } = await serve(members)
    await sql('alter table members add check (not welcomed)')
    const { status } = await send('/members', { email: 'ada' })
    await vi.waitUntil(() => count('graphile_worker.jobs where last_error is not null'), 20_000)
    expect({ status, waiting: await count('members where not welcomed') }).toEqual({ status: 201, waiting: 1 })
  })
})

describe('an Idempotency-Key', () => {
  const PAID = { status: 201, body: { id: expect.any(Number), account: 'ada', cents: 5 } }

  async function servePayments() {
    const served = await serve(payments)
    const pay = ({ key = 'one', account = 'ada', cents = 5 } = {}) =>
      served.send(`/accounts/${account}/payments`, { cents }, key ? { 'idempotency-key': key } : {})
    /** Sends twice, so that the second send meets the first in progress. `between` runs while both wait. */
    const overlap = async (first, second, between = () => {}) => {
      const waiting = (count) =>
        vi.waitUntil(async () => (await served.sql('select from pg_locks where not granted')).length === count, 10_000)
      await served.sql('begin; lock payments')
      const answers = [pay(first)]
      await waiting(1)
      answers.push(pay(second))
      await waiting(2)
      await between()
      await served.sql('commit')
      return Promise.all(answers)
    }
    return { ...served, pay, overlap, paid: () => served.count('payments') }
  }

  it('gives two concurrent sends one payment and one response', async () => {
    const { overlap, paid } = await servePayments()
    const [first, second] = await overlap()
    expect({ first, second, paid: await paid() }).toEqual({ first: PAID, second: first, paid: 1 })
  })

  it('does so for more sends than the pool has connections', async () => {
    const { pay, paid } = await servePayments()
    const answers = await atOnce(40, (index) => pay({ key: `key ${index % 2}` }))
    const seen = { statuses: countStatuses(answers), ids: new Set(answers.map(({ body }) => body.id)).size }
    expect({ ...seen, paid: await paid() }).toEqual({ statuses: { 201: 40 }, ids: 2, paid: 2 })
  })

  it('lets the second do the work if the first dies', async () => {
    const { overlap, paid, sql } = await servePayments()
    const killFirst = () =>
      sql("select pg_terminate_backend(pid) from pg_locks where not granted and locktype = 'relation'")
    const [first, second] = await overlap({}, {}, killFirst)
    expect({ first: first.status, second, paid: await paid() }).toEqual({ first: 500, second: PAID, paid: 1 })
  })

  it('refuses another body, at once or later, and keeps the first response', async () => {
    const { overlap, pay, paid } = await servePayments()
    const [first, concurrent] = await overlap({}, { cents: 6 })
    const statuses = [concurrent.status, (await pay({ cents: 7 })).status]
    expect({ statuses, again: await pay(), paid: await paid() }).toEqual({
      statuses: [422, 422],
      again: first,
      paid: 1,
    })
  })

  it("is its owner's alone", async () => {
    const { pay } = await servePayments()
    expect([(await pay()).body.account, (await pay({ account: 'bob' })).body.account]).toEqual(['ada', 'bob'])
  })

  it('is not kept after an error, and must be given', async () => {
    const { pay, count } = await servePayments()
    const answers = [await pay({ cents: -1 }), await pay({ key: '' }), await pay({ key: 'k'.repeat(256) })]
    const seen = { statuses: answers.map(({ status }) => status), keys: await count('idempotency_keys') }
    expect({ ...seen, then: await pay() }).toEqual({ statuses: [500, 400, 400], keys: 0, then: PAID })
  })

  it.each([
    ['was stored', 'cutAfter', 1],
    ['was not stored', 'cutBefore', 0],
  ])('makes it safe to send again after an unknown outcome that %s', async (_name, cut, before) => {
    const { pay, paid, proxy } = await servePayments()
    proxy[cut](COMMIT, { staysDown: true })
    const seen = { code: (await pay()).body.code, before: await paid() }
    proxy.isDown = false
    expect({ ...seen, again: await pay(), after: await paid() }).toEqual({
      code: 'FST_SCOPES_COMMIT_UNKNOWN',
      before,
      again: PAID,
      after: 1,
    })
  })

  it('makes it safe to send again for a client that left before its answer', async () => {
    const { app, pay, paid, post, sql, count } = await servePayments()
    const leaving = new AbortController()
    const headers = { 'content-type': 'application/json', 'idempotency-key': 'one' }
    await sql('begin; lock payments')
    const sent = post('/accounts/ada/payments', { headers, body: '{"cents":5}', signal: leaving.signal })
    await vi.waitUntil(() => count('pg_locks where not granted'), 10_000)
    leaving.abort()
    await expect(sent).rejects.toThrow()
    await sql('commit')
    await app.container.idle()
    expect({ before: await paid(), again: await pay(), after: await paid() }).toEqual({
      before: 1,
      again: PAID,
      after: 1,
    })
  })
})
