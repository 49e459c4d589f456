// What the database, the pool and the network can do to a transaction.
import { createRequire } from 'node:module'
import fc from 'fast-check'
import { retryConflicts } from 'fastify-scopes/postgres'
import pg from 'pg'
import { onTestFinished, vi } from 'vitest'
import { gate, turns } from '../../support/boot.js'

const COMMIT = /\bcommit\b/i
const POOL_SIZE = 10

/** Gives new connections pg's client-side timeout, until the result is called. MikroORM has a pg of its own. */
function setQueryTimeout(milliseconds) {
  const copies = [pg, createRequire(import.meta.resolve('@mikro-orm/postgresql'))('pg')]
  const set = (value) => {
    for (const { defaults } of copies) defaults.query_timeout = value
  }
  set(milliseconds)
  onTestFinished(() => set(false))
  return () => set(false)
}

/** Gives a function that each of `count` callers waits in, until the last has come. */
function barrier(count) {
  const full = gate()
  let arrived = 0
  return () => {
    if (++arrived === count) full.open()
    return full
  }
}

/** Adds a note while `fault` is set on the proxy, and another once the database can be reached again. */
async function addThrough(serve, fault) {
  const { add, proxy, stored } = await serve()
  await add('first')
  fault(proxy)
  const answer = await add('paid')
  return { answer, next: await add('next'), stored: await stored() }
}

export const faultHazards = {
  'ROLLBACK times out': {
    cells: { yes: { answers: [500, 201, 201], stored: ['next', 'then'], open: 0 } },
    async run({ write, run }, serve) {
      const restore = setQueryTimeout(1000)
      const { add, call, sql, stored, connections, openTransactions } = await serve(async (db) => {
        await write(db, 'failed')
        await run(db, 'select pg_advisory_xact_lock(1)::text')
      })
      await sql('select pg_advisory_lock(1)')
      const answers = [await call()]
      restore()
      await sql('select pg_advisory_unlock(1)')
      await vi.waitUntil(async () => (await connections("state = 'active'")) === 0, 10_000)
      answers.push(await add('next'), await add('then'))
      return { answers, stored: await stored(), open: await openTransactions() }
    },
  },

  // An `error` event with no listener, which would end a process, fails the whole test run.
  'Dropped connection': {
    cells: { yes: { answers: [500, 500, 201, 201], stored: ['after idle', 'after use'] } },
    async run({ write, run }, serve) {
      const { add, call, stored, dropConnections } = await serve(async (db, { body }) => {
        await write(db, body)
        if (body === 'between statements') await drop()
        else await run(db, 'select pg_terminate_backend(pg_backend_pid())')
        return 'stored'
      })
      const drop = async () => {
        await dropConnections()
        await turns(10)
      }
      const answers = [await call('between statements'), await call('in a statement'), await add('after use')]
      await drop()
      answers.push(await add('after idle'))
      return { answers, stored: await stored() }
    },
  },

  'COMMIT is lost': {
    cells: {
      error: { answer: 500, next: 201, stored: ['first', 'next'] },
      unknown: { answer: 'unknown', next: 201, stored: ['first', 'next'] },
    },
    run: (_layer, serve) => addThrough(serve, (proxy) => proxy.cutBefore(COMMIT)),
  },

  'Answer to COMMIT is lost': {
    cells: {
      success: { answer: 201, next: 201, stored: ['first', 'next', 'paid'] },
      unknown: { answer: 'unknown', next: 201, stored: ['first', 'next', 'paid'] },
    },
    run: (_layer, serve) => addThrough(serve, (proxy) => proxy.cutAfter(COMMIT)),
  },

  'Database is gone after COMMIT': {
    cells: { unknown: { answer: 'unknown', stored: ['paid'] } },
    async run(_layer, serve) {
      const { add, proxy, stored } = await serve()
      proxy.cutAfter(COMMIT, { staysDown: true })
      return { answer: await add('paid'), stored: await stored() }
    },
  },

  'Random cuts': {
    cells: { yes: { successesNotStored: [], errorsStored: [], sawBoth: true, afterwards: [201], open: 0 } },
    async run(_layer, serve) {
      const { add, proxy, stored, openTransactions } = await serve()
      const dice = fc.sample(fc.noBias(fc.nat(39)), { seed: 1, numRuns: 5000 })
      proxy.chaos = () => dice.pop() === 0
      const answers = new Map()
      const client = async (name) => {
        for (let count = 0; count < 15; count++) answers.set(`${name}.${count}`, await add(`${name}.${count}`))
      }
      await Promise.all(Array.from({ length: POOL_SIZE }, (_, index) => client(index)))
      proxy.chaos = () => false
      await turns(10)
      const afterwards = await Promise.all(Array.from({ length: POOL_SIZE }, (_, index) => add(`after ${index}`)))
      const rows = await stored()
      const answered = (test) => [...answers.keys()].filter((text) => test(answers.get(text)))
      const [successes, errors] = [answered((answer) => answer === 201), answered((answer) => answer >= 400)]
      return {
        successesNotStored: successes.filter((text) => !rows.includes(text)),
        errorsStored: errors.filter((text) => rows.includes(text)),
        sawBoth: successes.length > 0 && errors.length > 0,
        afterwards: [...new Set(afterwards)],
        open: await openTransactions(),
      }
    },
  },

  'Full pool': {
    cells: Object.fromEntries([500, 503].map((answer) => [answer, { answer, held: [200], afterwards: [200] }])),
    async run({ write }, serve) {
      let [allHold, release] = [barrier(POOL_SIZE + 1), gate()]
      const { add, call } = await serve(async (db, { body }) => {
        await write(db, body)
        await allHold()
        await release
        return 'stored'
      })
      const fill = async (name) => [
        ...new Set(await Promise.all(Array.from({ length: POOL_SIZE }, (_, index) => call(`${name} ${index}`)))),
      ]
      const holding = fill('holding')
      await allHold()
      const answer = await add('waiting')
      release.open()
      const held = await holding
      // These finish only if the pool can still give all of its connections at once.
      allHold = barrier(POOL_SIZE)
      return { answer, held, afterwards: await fill('again') }
    },
  },

  'Unit in afterCommit': {
    cells: { yes: { answers: [200], rows: 2 * POOL_SIZE } },
    async run({ key, write }, serve) {
      const allHold = barrier(POOL_SIZE)
      const { app, call, stored } = await serve(async (db, { body, scope }) => {
        await write(db, `order ${body}`)
        scope.afterCommit(() => scope.runInScope(async (unit) => write(await unit.resolveAsync(key), `sent ${body}`)))
        await allHold()
        return 'stored'
      })
      const answers = await Promise.all(Array.from({ length: POOL_SIZE }, (_, index) => call(String(index))))
      await app.container.idle()
      return { answers: [...new Set(answers)], rows: (await stored()).length }
    },
  },

  'Conflict is retried': {
    cells: {
      yes: {
        atStatement: { answer: 200, attempts: 2 },
        atCommit: { answer: 200, attempts: 2 },
        stored: ['commit', 'statement'],
      },
    },
    async run({ key, write, run }, serve) {
      // Each of two transactions reads the table and then adds to it, so the one that commits second must fail.
      const RIVAL = 'begin isolation level serializable; select from notes; insert into notes values (default, null)'
      let attempts = 0
      const work = async (unit, where) => {
        const db = await unit.resolveAsync(key)
        const isFirst = ++attempts === 1
        await run(db, 'set transaction isolation level serializable')
        await run(db, 'select count(*) from notes')
        if (isFirst) await sql(where === 'statement' ? `${RIVAL}; commit` : RIVAL)
        await write(db, where)
        if (isFirst && where === 'commit') {
          await run(db, 'set constraints all immediate')
          await sql('commit')
        }
        return 'stored'
      }
      const { call, sql, stored } = await serve((_db, { body, scope }) =>
        scope.runInScope((unit) => work(unit, body), { retry: retryConflicts({ attempts: 3 }) }),
      )
      const conflict = async (where) => {
        attempts = 0
        return { answer: await call(where), attempts }
      }
      return {
        atStatement: await conflict('statement'),
        atCommit: await conflict('commit'),
        stored: (await stored()).filter(Boolean),
      }
    },
  },
}
