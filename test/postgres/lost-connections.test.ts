import pg from 'pg'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { startPgBouncer, startPostgres } from '../../scripts/servers.js'
import { gate } from '../support/boot.js'
import { add, COMMIT, conflict, dropConnections, FAILED, notesOn, ok, serve, sharedServer } from './support.js'

const server = sharedServer()
const pay = (tx) => add(tx, 'paid').then(() => 'ok')
const LOOKUP = /pg_xact_status/
const UNKNOWN = { status: 500, code: 'FST_SCOPES_COMMIT_UNKNOWN' }
const LOST = 'A database connection was lost'

describe.each([
  ['directly', false, false],
  ['in pipeline mode', true, false],
  ['behind PgBouncer', false, true],
])('%s', (_name, pipeline, isPooled) => {
  async function post(handler, options = {}) {
    const { port } = isPooled ? await startPgBouncer(onTestFinished, server.port) : server
    return serve(server, handler, { port, options, pool: { pipeline, max: 1 } })
  }

  it.each([
    ['starts with a write', pay],
    ['reads first', (tx) => tx.query('select 1').then(() => pay(tx))],
    ['writes in a savepoint', (tx) => tx.savepoint(() => pay(tx))],
    ['writes through a function', (tx) => tx.query('select pay()').then(() => 'ok')],
  ])('tells the truth about a lost COMMIT, and a lost answer, of work that %s', async (_work, handler) => {
    const { proxy, result } = await post(handler)
    await server.query("create function pay() returns void language sql as $$ insert into notes values ('paid') $$")
    proxy.cutBefore(COMMIT)
    expect(await result()).toEqual(FAILED)
    proxy.cutAfter(COMMIT)
    expect(await result()).toEqual(ok('paid'))
  })

  it('goes on asking while the COMMIT is still on its way, or a lookup is lost too', async () => {
    const { proxy, result } = await post(pay)
    const held = proxy.holdBefore(COMMIT)
    const answer = result()
    const { cutClient, resume } = await held
    const asked = [proxy.cutAfter(LOOKUP), proxy.holdAfter(LOOKUP)]
    cutClient()
    const inProgress = await asked[1]
    resume()
    inProgress.resume()
    expect(await answer).toEqual(ok('paid'))
  })

  it('calls a transaction that stays in progress unknown', async () => {
    const { proxy, result, stored } = await post(pay, { maxWait: 500 })
    const held = proxy.holdBefore(COMMIT)
    const answer = result()
    const { cutClient, resume } = await held
    cutClient()
    expect(await answer).toEqual({ ...UNKNOWN, stored: [] })
    resume()
    await vi.waitFor(async () => expect(await stored()).toEqual(['paid']), { timeout: 10_000 })
  })

  it('looks up an answer that never comes', async () => {
    const { proxy, result } = await post(pay, { maxWait: 1000 })
    proxy.holdAfter(COMMIT)
    expect(await result()).toEqual(ok('paid'))
  })

  it.each([
    [/BEGIN/, 503],
    [/ROLLBACK/, 409],
  ])('closes a connection that does not answer %s', async (statement, status) => {
    const handler = (tx, { query }) => (query.fail ? add(tx, 'lost').then(() => Promise.reject(conflict())) : pay(tx))
    const { proxy, call, result } = await post(handler, { maxWait: 700 })
    proxy.holdBefore(statement)
    expect([(await call('/?fail=1')).status, await result()]).toEqual([status, ok('paid')])
  })

  it('fails work whose backend is ended during its COMMIT', async () => {
    const { result } = await post(pay)
    await server.query(`create function die() returns trigger language plpgsql as
        $$ begin perform pg_terminate_backend(pg_backend_pid()); perform pg_sleep(10); return null; end $$;
      create constraint trigger die after insert on notes initially deferred for each row execute function die()`)
    expect(await result()).toEqual(FAILED)
  })
})

it('succeeds without a lookup when the answer to a read is lost', async () => {
  const { proxy, result } = await serve(server, (tx) => tx.query('select 1').then(() => 'ok'))
  proxy.cutAfter(COMMIT, { staysDown: true })
  expect(await result()).toEqual(ok())
})

it('knows that work whose connection was lost before COMMIT has failed, though the server stays away', async () => {
  const { proxy, pool, result } = await serve(server, async (tx) => {
    await pay(tx)
    proxy.isDown = true
    proxy.cutAll()
    return lost.then(() => 'ok')
  })
  const lost = gate()
  pool.on('connect', (client) => client.on('end', lost.open))
  expect(await result()).toEqual(FAILED)
})

it('does not take a lost NOTIFY for a success', async () => {
  const { proxy, result } = await serve(server, (tx) => tx.query("select pg_notify('a', 'b')").then(() => 'ok'))
  proxy.cutBefore(COMMIT)
  expect(await result()).toEqual(FAILED)
})

it('runs no afterCommit when the server stays away', async () => {
  const after = vi.fn()
  const handler = (tx, { scope }) => scope.afterCommit(after) ?? pay(tx)
  const { proxy, result } = await serve(server, handler, { options: { maxWait: 500 } })
  proxy.cutAfter(COMMIT, { staysDown: true })
  expect([await result(), after.mock.calls]).toEqual([{ ...UNKNOWN, stored: ['paid'] }, []])
})

describe('an id that another transaction has been given', () => {
  const commitOthers = async (on) => {
    for (let count = 0; count < 20; count++) await on.query('update counter set visits = visits + 1')
  }

  it('after a failover does not pass for a success', async () => {
    const { proxy, call } = await serve(server, pay)
    const standby = await startPostgres(onTestFinished, { standbyOf: server })
    await standby.query('select pg_promote()')
    await commitOthers(standby)
    proxy.cutAfter(COMMIT).then(() => Object.assign(proxy, { target: standby.port }))
    expect([await call(), await notesOn(standby)]).toMatchObject([UNKNOWN, []])
  })

  it('after one backend has crashed does not either', async () => {
    const own = await startPostgres(onTestFinished)
    const { proxy, call } = await serve(own, pay, { options: { maxWait: 30_000 } })
    const held = proxy.holdBefore(COMMIT)
    const answer = call()
    await held
    const [{ pid }] = await own.query("select pid from pg_stat_activity where application_name = 'app'")
    proxy.isDown = true
    const lost = gate()
    const watcher = new pg.Client(own.url).on('error', lost.open)
    await watcher.connect()
    process.kill(pid, 'SIGKILL')
    await lost
    await vi.waitFor(() => commitOthers(own), { timeout: 20_000 })
    proxy.isDown = false
    expect([await answer, await notesOn(own)]).toMatchObject([UNKNOWN, []])
  })
})

it('waits for the primary while only a standby answers', async () => {
  const { proxy, result } = await serve(server, pay, { pool: { maxUses: 1 } })
  const standby = await startPostgres(onTestFinished, { standbyOf: server })
  proxy.cutAfter(COMMIT).then(() => Object.assign(proxy, { target: standby.port }))
  proxy.holdAfter(LOOKUP).then(({ resume }) => Object.assign(proxy, { target: server.port }) && resume())
  expect(await result()).toEqual(ok('paid'))
})

describe('a dropped connection is logged once, without its settings, and ends no process', () => {
  it.each(['idle', 'taken'])('when it is %s before any request', async (state) => {
    const { pool, logs, result } = await serve(server, pay, { pool: { password: 'hunter2' } })
    const client = await pool.connect()
    if (state === 'idle') client.release()
    const ended = new Promise((resolve) => client.once('end', resolve))
    await dropConnections(server)
    await ended
    if (state === 'taken') client.release()
    expect(logs).toMatchObject([{ msg: LOST, code: '57P01' }])
    expect([JSON.stringify(logs).includes('hunter2'), await result()]).toEqual([false, ok('paid')])
  })

  it('when it is in a transaction', async () => {
    const { logs, result } = await serve(server, (tx) => pay(tx).finally(() => dropConnections(server)))
    expect([await result(), logs.filter(({ msg }) => msg === LOST).length]).toEqual([FAILED, 1])
  })
})
