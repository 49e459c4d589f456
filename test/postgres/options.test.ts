import { drizzle } from 'drizzle-orm/node-postgres'
import { bindTransaction, retryConflicts, Transaction } from 'fastify-scopes/postgres'
import pg from 'pg'
import { describe, expect, it } from 'vitest'
import { gate } from '../support/boot.js'
import { add, COMMIT, conflict, FAILED, ok, serve, sharedServer } from './support.js'

const server = sharedServer()
const modeOf = async (tx) =>
  (
    await tx.query(
      "select current_setting('transaction_isolation') || ' ' || current_setting('transaction_read_only') m",
    )
  ).rows[0].m

it.each([
  [{}, undefined, 'read committed off'],
  [{ isolation: 'serializable', readOnly: true }, {}, 'serializable on'],
  [{ isolation: 'serializable', readOnly: true }, { readOnly: false }, 'serializable off'],
  [{ readOnly: true }, { isolation: 'repeatable read' }, 'repeatable read on'],
])('the options %j on a route with %j give %s, in its units too', async (options, transaction, mode) => {
  const handler = async (tx, { scope }) => [
    await modeOf(tx),
    await scope.runInScope((u) => modeOf(u.resolve(Transaction))),
  ]
  const { call } = await serve(server, handler, { options, config: { transaction } })
  expect(JSON.parse((await call()).body)).toEqual([mode, mode])
})

it.each([
  [{ isolation: 'serializable; drop table notes' }, 'isolation'],
  [{ readOnly: 'yes' }, 'readOnly'],
  [{ readonly: true }, 'without readonly'],
  [{ maxWait: 0 }, 'maxWait'],
  [{ maxWait: Number.POSITIVE_INFINITY }, 'maxWait'],
  [true, 'must be'],
  [null, 'must be'],
])('refuses %j for a binding, and at boot for a route', async (wrong, cause) => {
  expect(() => bindTransaction(Transaction, pg.Pool, wrong)).toThrow(cause)
  const config = { transaction: wrong }
  const setup = (app) => app.put('/other', { config }, () => 'ok')
  const failure = await serve(server, () => 'ok', { config, setup }).catch((error) => error)
  expect(failure.message).toMatch(new RegExp(`(?=.*${cause})(?=.*POST /)(?=.*PUT /other)`, 's'))
})

it("lets a unit write after a read-only route's request has been decided", async () => {
  const audit = (scope, text) => scope.runInScope((unit) => add(unit.resolve(Transaction), text))
  const errorHandler = (error, { scope }, reply) => audit(scope, 'failed').then(() => reply.send(error))
  const handler = async (_tx, { scope, query }) => {
    scope.afterCommit(() => audit(scope, 'succeeded'))
    if (query.write) await audit(scope, 'refused')
    return 'ok'
  }
  const { result } = await serve(server, handler, {
    config: { transaction: { readOnly: true } },
    route: { errorHandler },
  })
  expect([await result('/?write=1'), await result()]).toEqual([
    { status: 500, code: '25006', stored: ['failed'] },
    ok('failed', 'succeeded'),
  ])
})

it('refuses a pool in place of its key', () => {
  expect(() => bindTransaction(Transaction, new pg.Pool())).toThrow('second argument')
})

it('looks up the COMMIT of a read-only transaction that a statement has made writable', async () => {
  const handler = (tx) => tx.query('set transaction read write').then(() => add(tx, 'lost'))
  const { proxy, result } = await serve(server, handler, { options: { readOnly: true } })
  proxy.cutBefore(COMMIT)
  expect(await result()).toEqual(FAILED)
})

describe('with transaction: false', () => {
  const config = { transaction: false }

  it('a statement commits by itself, and a unit of work is still atomic', async () => {
    const handler = async (tx, { scope }) => {
      await add(tx, 'direct')
      await scope.runInScope((unit) => add(unit.resolve(Transaction), 'undone').then(() => Promise.reject(conflict())))
    }
    expect(await (await serve(server, handler, { config })).result()).toEqual({ status: 409, stored: ['direct'] })
  })

  it.each([(tx) => tx.query('begin'), (tx) => tx.savepoint(() => add(tx, 'no'))])('%s is refused', async (handler) => {
    expect(await (await serve(server, handler, { config })).result()).toEqual(FAILED)
  })

  it('a failed statement can be caught, and costs no connection', async () => {
    const handler = (tx) => tx.query('select 1 / 0').catch(() => add(tx, 'kept'))
    const { result, pool } = await serve(server, handler, { config, pool: { max: 1 } })
    let connections = 0
    pool.on('connect', () => connections++)
    expect([await result(), connections]).toEqual([ok('kept'), 1])
  })

  it('a client that is never released is taken back', async () => {
    const { result, pool } = await serve(server, (tx) => tx.connect().then(() => 'ok'), { config })
    expect([await result(), pool.totalCount]).toEqual([ok(), 0])
  })
})

describe('round trips', () => {
  const read = (tx) => tx.query('select * from notes where text = $1', ['a'])
  const write = (tx) => tx.query('update counter set visits = $1', [1])
  const nextId = async () => Number((await server.query('select pg_snapshot_xmax(pg_current_snapshot()) as id'))[0].id)

  it.each([
    ['no statement', [], undefined, [0, 0]],
    ['a read without a transaction', [read], false, [1, 1]],
    ['a write and a read', [write, read], undefined, [4, 3]],
    ['a read and a write', [read, write], undefined, [5, 3]],
    ['a read that is read-only', [read], { readOnly: true }, [3, 2]],
    ['a read', [read], undefined, [4, 3]],
  ])('for %s', async (_name, statements, transaction, expected) => {
    const trips = []
    for (const pipeline of [false, true]) {
      const handler = async (tx) => {
        for (const statement of statements) await statement(tx)
        return 'ok'
      }
      const { call, proxy } = await serve(server, handler, { config: { transaction }, pool: { pipeline } })
      await call()
      const [before, id] = [proxy.trips, await nextId()]
      expect([(await call()).status, (await nextId()) - id]).toEqual([200, Number(statements.includes(write))])
      trips.push(proxy.trips - before)
    }
    expect(trips).toEqual(expected)
  })
})

describe('retryConflicts', () => {
  const conflicting = Object.assign(new Error('conflict'), { code: '40001' })

  it('waits a random time below a limit that grows, until the attempts are used up', () => {
    const retry = retryConflicts({ attempts: 12 })
    for (const [attempt, limit] of [
      [1, 10],
      [4, 80],
      [11, 1000],
    ]) {
      const delays = Array.from({ length: 200 }, () => retry(conflicting, attempt) as number)
      expect([Math.min(...delays) < limit / 2, Math.max(...delays) > limit / 2, Math.max(...delays) <= limit]).toEqual([
        true,
        true,
        true,
      ])
    }
    expect([retry(conflicting, 12), retryConflicts()(conflicting, 5)]).toEqual([false, false])
  })

  it('sees through wrappers, and takes nothing else for a conflict', () => {
    const circular = new Error('circular')
    circular.cause = circular
    const isRetried = (error) => retryConflicts()(error, 1) !== false
    const wrapped = [
      { cause: { driverError: conflicting } },
      { original: { code: '40P01' } },
      new AggregateError([conflicting]),
    ]
    const others = [
      circular,
      undefined,
      '40001',
      { code: '23505' },
      { code: 'FST_SCOPES_COMMIT_UNKNOWN', cause: conflicting },
    ]
    expect([wrapped.filter(isRetried), others.filter(isRetried)]).toEqual([wrapped, []])
  })

  it.each([3, { attempts: 0 }, { attempts: 1.5 }, { tries: 3 }])('refuses %j', (options) => {
    expect(() => retryConflicts(options)).toThrow('{ attempts }')
  })

  it.each([
    ['thrown', (tx) => tx.query('update counter set visits = visits + 1')],
    ['wrapped by Drizzle', (tx) => drizzle({ client: tx }).execute('update counter set visits = visits + 1')],
    ['caught', (tx) => tx.query('update counter set visits = visits + 1').catch(() => {})],
    ['found at COMMIT', (tx) => tx.query('insert into counter values (1)')],
  ])('runs work again after a conflict that is %s', async (_name, write) => {
    const [bothRead, bothWrote] = [gate(), gate()]
    let [attempts, reads, writes] = [0, 0, 0]
    const work = async (unit) => {
      const tx = unit.resolve(Transaction)
      attempts++
      await tx.query('select * from counter')
      if (++reads === 2) bothRead.open()
      await bothRead
      await write(tx)
      if (++writes === 2 || _name !== 'found at COMMIT') bothWrote.open()
      return bothWrote
    }
    const { app } = await serve(server, undefined, { options: { isolation: 'serializable' } })
    await Promise.all([1, 2].map(() => app.container.runInScope(work, { retry: retryConflicts({ attempts: 20 }) })))
    expect([attempts > 2, await server.query('select sum(visits)::int from counter')]).toEqual([true, [{ sum: 2 }]])
  })
})
