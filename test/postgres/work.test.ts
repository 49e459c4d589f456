import { drizzle } from 'drizzle-orm/node-postgres'
import { bind, defineScope, injected, injectedHook, scopeKey, token } from 'fastify-scopes'
import { bindTransaction, Transaction } from 'fastify-scopes/postgres'
import pg from 'pg'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { boot, gate, moduleOf } from '../support/boot.js'
import { add, conflict, FAILED, notesOn, ok, outcomeOf, serve, sharedServer, TABLES } from './support.js'

const server = sharedServer()
const ENDED = 'FST_SCOPES_ENDED'

describe.each([false, true])('with pipeline: %s', (pipeline) => {
  const post = (handler, more = {}) => serve(server, handler, { ...more, pool: { pipeline, ...more.pool } })

  it('sends overlapping statements in order, in each of their forms', async () => {
    const warned = vi.fn()
    process.on('warning', warned)
    onTestFinished(() => void process.off('warning', warned))
    const { call } = await post((tx) => {
      const text = 'update counter set visits = visits * 10 + $1 returning visits'
      const reused = { text, values: [2] }
      const viaCallback = (send) => new Promise((resolve) => send((_error, result) => resolve(result)))
      const answers = [tx.query(text, [1]), tx.query(reused)]
      reused.values = [3]
      answers.push(
        tx.query(reused),
        tx.query({ name: 'bump', text }, [4]),
        tx.query({ name: 'bump', values: [5] }),
        viaCallback((done) => tx.query(text, [6], done)),
        viaCallback((callback) => tx.query({ text, values: [7], callback })),
        viaCallback((done) => tx.query(new pg.Query(text, [8]), done)),
        tx.query(Object.create({ text, values: [9] })),
        viaCallback((done) => tx.query('select visits from counter', done)),
      )
      return Promise.all(answers).then((results) => results.map(({ rows }) => rows[0].visits))
    })
    const digits = [1, 2, 3, 4, 5, 6, 7, 8, 9, 9].map((length) => Number('123456789'.slice(0, length)))
    expect([JSON.parse((await call()).body), warned.mock.calls]).toEqual([digits, []])
  })

  it('stores nothing of a branch that outlives a failure, and refuses what it has queued', async () => {
    let outcomes
    const { result } = await post(async (tx) => {
      await add(tx, 'first')
      outcomes = Promise.all([tx.query('select pg_sleep(0.1)'), add(tx, 'queued')].map(outcomeOf))
      throw conflict()
    })
    expect([await result(), await outcomes]).toEqual([{ status: 409, stored: [] }, ['accepted', ENDED]])
  })

  it.each([0, 1])("keeps the caller in the stack of statement %i's error", async (before) => {
    async function divideByZero(tx) {
      if (before) await tx.query('select 1')
      await tx.query('update counter set visits = 1 / 0')
    }
    const { call } = await post((tx, _request, reply) =>
      divideByZero(tx).catch(({ stack }) => reply.code(400).send({ stack })),
    )
    expect((await call()).body).toContain('divideByZero')
  })

  it('answers an error without waiting for a statement that is stuck', async () => {
    const { result } = await post(async (tx) => {
      await add(tx, 'first')
      tx.query('select pg_sleep(100)').catch(() => {})
      throw conflict()
    })
    expect(await result()).toEqual({ status: 409, stored: [] })
    await server.query("select pg_terminate_backend(pid) from pg_stat_activity where application_name = 'app'")
  })

  it('commits statements that nobody awaited, but not half of a chain of them', async () => {
    const { result } = await post((tx, { query }) => {
      if (query.chain) void outcomeOf(add(tx, 'one').then(() => add(tx, 'two')))
      else for (const text of ['a', 'b']) add(tx, text)
      return 'ok'
    })
    expect([await result('/?chain=1'), await result()]).toEqual([FAILED, ok('a', 'b')])
  })

  it.each([
    ['a failed statement', (tx) => tx.query('select 1 / 0')],
    ['a failed statement and an empty one', (tx) => tx.query('select 1 / 0').catch(() => tx.query(''))],
    ['a value that cannot be sent', (tx) => add(tx, { big: 1n })],
    ['a query_timeout', (tx) => tx.query({ text: 'select pg_sleep(0.3)', query_timeout: 50 })],
  ])('fails after %s, though the handler caught it, and serves the next request', async (_name, fail) => {
    const { result } = await post(
      async (tx, { query }) => {
        await add(tx, query.text)
        if (query.text === 'lost') await fail(tx).catch(() => {})
        return 'ok'
      },
      { pool: { max: 1 } },
    )
    expect([await result('/?text=lost'), await result('/?text=next')]).toEqual([FAILED, ok('next')])
  })

  it("answers with a deferred constraint's own error, and keeps the connection", async () => {
    const { result, pool } = await post(async (tx) => {
      await tx.query('insert into counter values (0)')
      return add(tx, 'lost').then(() => 'ok')
    })
    await server.query('alter table counter add unique (visits) deferrable initially deferred')
    expect([await result(), pool.idleCount]).toEqual([{ status: 500, code: '23505', stored: [] }, 1])
  })
})

describe.each([
  ['that has been used', (tx) => add(tx, 'early'), ['early']],
  ['that has not been used', () => {}, []],
])('a transaction %s', (_name, use, early) => {
  it.each([
    ['afterCommit', (scope, late) => scope.afterCommit(late)],
    ['waitUntil', (scope, late, reply) => scope.waitUntil(new Promise((go) => reply.raw.on('close', go)).then(late))],
  ])('refuses a statement in %s, and names runInScope', async (_where, later) => {
    let error
    const { result, logs } = await serve(server, async (tx, { scope }, reply) => {
      await use(tx)
      const late = async () => {
        error = await add(tx, 'late').catch((thrown) => thrown)
      }
      later(scope, late, reply)
      return 'ok'
    })
    expect([await result(), error.code, logs]).toEqual([ok(...early), ENDED, []])
    expect(error.message).toContain('runInScope')
  })

  it('refuses a statement in an error handler, where a unit of work stores', async () => {
    let late
    const errorHandler = async (error, { scope }, reply) => {
      late = await outcomeOf(add(scope.resolve(Transaction), 'lost'))
      await scope.runInScope((unit) => add(unit.resolve(Transaction), 'audit'))
      return reply.send(error)
    }
    const fail = async (tx) => Promise.resolve(use(tx)).then(() => Promise.reject(conflict()))
    const { result } = await serve(server, fail, { route: { errorHandler } })
    expect([await result(), late]).toEqual([{ status: 409, stored: ['audit'] }, ENDED])
  })

  it('refuses a statement after fail()', async () => {
    const { call, stored } = await serve(server, async (tx, { scope }) => {
      await use(tx)
      scope.fail()
      return outcomeOf(add(tx, 'late'))
    })
    expect([(await call()).body, await stored()]).toEqual([ENDED, []])
  })

  it('refuses a statement once its scope has ended', async () => {
    let kept
    const { result } = await serve(server, async (tx) => {
      kept = tx
      await use(tx)
      return 'ok'
    })
    expect([await result(), await outcomeOf(add(kept, 'late'))]).toEqual([ok(...early), ENDED])
  })
})

it('stores at a commit by hand, gives the connection back, and refuses what follows', async () => {
  const { call, pool } = await serve(server, async (tx, { scope }) => {
    await add(tx, 'early')
    await scope.commit()
    return [await notesOn(server), pool.idleCount, await outcomeOf(add(tx, 'late'))]
  })
  expect(JSON.parse((await call()).body)).toEqual([['early'], 1, ENDED])
})

it.each([true, false])("takes the statements of a service's onCommit (used before: %s)", async (isUsed) => {
  const Outbox = token('Outbox')
  const outbox = bind(Outbox)
    .toFactory([Transaction], (tx) => ({ tx }))
    .perRequest()
    .onCommit(({ tx }) => add(tx, 'flushed'))
  const handler = async (tx, { scope }) => {
    scope.resolve(Outbox)
    if (isUsed) await tx.query('select 1')
    return 'ok'
  }
  expect(await (await serve(server, handler, { binds: [outbox] })).result()).toEqual(ok('flushed'))
})

it("shares a guard's transaction with the handler, and rolls it back when the guard refuses", async () => {
  const preValidation = injectedHook([Transaction], async (tx, { query }) => {
    await add(tx, `seen ${query.key}`)
    if (query.key !== 'right') throw conflict()
  })
  const { result } = await serve(server, () => 'ok', { route: { preValidation } })
  expect([await result('/?key=wrong'), await result('/?key=right')]).toEqual([
    { status: 409, stored: [] },
    ok('seen right'),
  ])
})

it('gives two bindings on one pool a transaction each, and listens on the pool once', async () => {
  const Other = token<Transaction>('Other')
  const binds = [bindTransaction(Other, pg.Pool, { isolation: 'serializable' })]
  const handler = async (tx, other) => {
    await Promise.all([add(tx, 'a'), add(other, 'b')])
    const { rows } = await other.query("select text, current_setting('transaction_isolation') as level from notes")
    return rows
  }
  const setup = (app) => app.post('/', injected([Transaction, Other], handler))
  const { call, stored, pool } = await serve(server, undefined, { binds, setup })
  expect([JSON.parse((await call()).body), await stored(), pool.listenerCount('error')]).toEqual([
    [{ text: 'b', level: 'serializable' }],
    ['a', 'b'],
    1,
  ])
})

it.each([0, 1])('stores neither of two transactions if number %i has caught a failed statement', async (failing) => {
  const Other = token('Other')
  const handler = async (...both) => {
    for (const index of [0, 1]) await add(both[index], index)
    return both[failing].query('select 1 / 0').catch(() => 'ok')
  }
  const setup = (app) => app.post('/', injected([Transaction, Other], handler))
  const { result } = await serve(server, undefined, { binds: [bindTransaction(Other, pg.Pool)], setup })
  expect(await result()).toEqual(FAILED)
})

it("uses each tenant's pool, which ends once", async () => {
  const Tenant = defineScope('tenant', { key: (request) => request.query.tenant })
  const [TenantPool, Own] = [token<pg.Pool>('TenantPool'), token<Transaction>('Own')]
  const ended = []
  const binds = [
    bind(TenantPool)
      .toFactory([scopeKey(Tenant)], (name) => new pg.Pool({ connectionString: server.url, application_name: name }))
      .per(Tenant)
      .onDestroy((pool) => pool.end().then(() => ended.push(pool.options.application_name))),
    bindTransaction(Own, TenantPool),
  ]
  const write = (tx) => tx.query("insert into notes values (current_setting('application_name'))").then(() => 'ok')
  const setup = (app) => app.post('/', injected([Own], write))
  const { app, result } = await serve(server, undefined, { binds, setup })
  await result('/?tenant=acme')
  expect(await result('/?tenant=zenith')).toEqual(ok('acme', 'zenith'))
  await app.close()
  expect(ended.sort()).toEqual(['acme', 'zenith'])
})

it.each([
  ['an alias', (key) => bind(key).toAlias(pg.Pool)],
  [
    'made on first use',
    (key) =>
      bind(key)
        .toAsyncFactory([pg.Pool], async (pool) => pool)
        .lazySingleton(),
  ],
  [
    'chosen for each request',
    (key) =>
      bind(key)
        .toFactory([pg.Pool], (pool) => pool)
        .perRequest(),
  ],
])('takes a pool that is %s', async (_name, bindPool) => {
  const [Pool, Own] = [token('Pool'), token('Own')]
  const setup = (app) =>
    app.post(
      '/',
      injected([Own], (tx) => add(tx, 'paid').then(() => 'ok')),
    )
  const { result } = await serve(server, undefined, { binds: [bindPool(Pool), bindTransaction(Own, Pool)], setup })
  expect(await result()).toEqual(ok('paid'))
})

describe('a job', () => {
  async function jobs(options = {}) {
    await server.query(TABLES)
    const pool = new pg.Pool({ connectionString: server.url })
    onTestFinished(() => (pool.ending ? undefined : pool.end()))
    const module = moduleOf([bind(pg.Pool).toValue(pool), bindTransaction(Transaction, pg.Pool)])
    return { pool, container: await boot(module, { strict: '0.3', ...options }) }
  }

  it('commits, or rolls back if it throws or is disposed without a commit', async () => {
    const { container, pool } = await jobs()
    await container.runInScope((scope) => add(scope.resolve(Transaction), 'kept'))
    const failing = container.runInScope((scope) =>
      add(scope.resolve(Transaction), 'thrown').then(() => Promise.reject(conflict())),
    )
    await expect(failing).rejects.toThrow('sold out')
    const scope = container.createScope()
    await add(scope.resolve(Transaction), 'left')
    await scope.dispose()
    expect([await notesOn(server), pool.idleCount, pool.totalCount]).toEqual([['kept'], 1, 1])
  })

  it('fails when its pool has ended, though it caught the error', async () => {
    const { container, pool } = await jobs()
    await pool.end()
    const job = container.runInScope((scope) => add(scope.resolve(Transaction), 'lost').catch(() => {}))
    await expect(job).rejects.toThrow('after calling end')
  })

  it('stops waiting for a pool that ends meanwhile', async () => {
    const { container, pool } = await jobs({ overrides: [bindTransaction(Transaction, pg.Pool, { maxWait: 200 })] })
    await pool.query('select 1')
    const job = container.runInScope((scope) => Promise.all([add(scope.resolve(Transaction), 'lost'), pool.end()]))
    expect(await outcomeOf(job)).toBe('FST_SCOPES_DATABASE_BUSY')
  })

  it('takes another bindTransaction as an override', async () => {
    const { container } = await jobs({ overrides: [bindTransaction(Transaction, pg.Pool, { readOnly: true })] })
    expect(await outcomeOf(container.runInScope((scope) => add(scope.resolve(Transaction), 'no')))).toBe('25006')
  })
})

describe('a wait for a connection', () => {
  it.each([
    ['maxWait', { options: { maxWait: 200 }, pool: { max: 1 } }],
    ["the pool's own timeout", { pool: { max: 1, connectionTimeoutMillis: 500 } }],
    ['maxWait, without a transaction', { options: { maxWait: 200 }, pool: { max: 1 }, config: { transaction: false } }],
  ])('ends in a 503 after %s, and loses no connection', async (_name, more) => {
    const { result, pool } = await serve(server, (tx) => add(tx, 'paid').then(() => 'ok'), more)
    const taken = await pool.connect()
    expect(await result()).toEqual({ status: 503, code: 'FST_SCOPES_DATABASE_BUSY', stored: [] })
    taken.release()
    expect(await result()).toEqual(ok('paid'))
  })

  it('ends in a 503 through Drizzle, which wraps the error', async () => {
    const handler = (tx) => drizzle({ client: tx }).execute('select 1')
    const { call, pool } = await serve(server, handler, { options: { maxWait: 200 }, pool: { max: 1 } })
    const taken = await pool.connect()
    expect((await call().finally(() => taken.release())).status).toBe(503)
  })

  it('does not delay an error, and its statement is never sent', async () => {
    const waiting = gate()
    const fail = (tx) => {
      outcomeOf(add(tx, 'lost')).then(waiting.open)
      throw conflict()
    }
    const { call, pool, stored } = await serve(server, fail, { pool: { max: 1 }, options: { maxWait: 100_000 } })
    const taken = await pool.connect()
    expect((await call()).status).toBe(409)
    taken.release()
    expect([await waiting, await stored()]).toEqual([ENDED, []])
  })
})
