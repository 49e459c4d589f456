// node test/postgres/soak.js [requests] [seed]
// Sends requests through a proxy that cuts connections at random, while backends are terminated and the server is
// killed and restarted. Then it compares every answer with what is stored. The seed fixes the requests and the dice;
// which packet a cut hits also depends on timing.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import fc from 'fast-check'
import Fastify from 'fastify'
import { bind, defineModule, fastifyScopes, injected, token } from 'fastify-scopes'
import { bindTransaction } from 'fastify-scopes/postgres'
import pg from 'pg'
import { startPostgres } from '../../scripts/servers.js'
import { startProxy } from './proxy.js'

const [REQUESTS = 20_000, SEED = 1] = process.argv.slice(2).map(Number)
const [CLIENTS, POOL_SIZE, CUT_ONE_PACKET_IN, TERMINATE_EVERY] = [12, 4, 150, 100]
assert(
  Number.isInteger(REQUESTS) && REQUESTS >= 1000 && Number.isInteger(SEED),
  'Give at least 1000 requests and a seed',
)

// The table has no key, so work that is stored twice shows.
const write = (tx, id) => tx.query('insert into rows values ($1)', [id])
const refusal = () => Object.assign(new Error('refused'), { statusCode: 409 })
const ignore = () => {}

/** Each stores two rows if it succeeds. */
const WORK = {
  writes: (tx, id) => write(tx, id).then(() => write(tx, id)),
  readsFirst: (tx, id) => tx.query('select 1').then(() => WORK.writes(tx, id)),
  overlaps: (tx, id) => Promise.all([write(tx, id), write(tx, id)]),
  throughFunction: (tx, id) => tx.query('select write_twice($1)', [id]),
  swallowsErrors: (tx, id) =>
    write(tx, id)
      .catch(ignore)
      .then(() => write(tx, id).catch(ignore)),
  async undoesSavepoint(tx, id) {
    await tx.savepoint(() => write(tx, id).then(() => tx.query('select 1 / 0'))).catch(ignore)
    await WORK.writes(tx, id)
  },
  inUnit: (_tx, id, scope, key) => scope.runInScope((unit) => WORK.writes(unit.resolve(key), id)),
  throwsInBranch: (tx, id) =>
    Promise.all([WORK.writes(tx, id), tx.query('select 1').then(() => Promise.reject(refusal()))]),
}

async function startApp(url, atEnd) {
  const found = { count: 0 }
  const stream = { write: (line) => (found.count += Number(line.includes('a lookup found'))) }
  const app = Fastify({ logger: { level: 'warn', stream } })
  const sides = [false, true].map((pipeline) => ({
    path: pipeline ? 'pipeline' : 'plain',
    pool: new pg.Pool({ connectionString: url, max: POOL_SIZE, application_name: 'app', pipeline }),
    poolKey: token('Pool'),
    key: token('Transaction'),
  }))
  const binds = sides.map(({ pool, poolKey, key }) => [bind(poolKey).toValue(pool), bindTransaction(key, poolKey)])
  await app.register(fastifyScopes, { module: defineModule({ name: 'soak', binds }), strict: '0.3' })
  for (const { path, key } of sides) {
    const handler = (tx, { params, scope }) => WORK[params.work](tx, params.id, scope, key).then(() => ({}))
    app.post(`/${path}/:work/:id`, injected([key], handler))
  }
  atEnd(() => app.close())
  return { app, found, pools: sides.map(({ pool }) => pool), url: await app.listen({ port: 0, host: '127.0.0.1' }) }
}

async function checkPool(pool) {
  assert.equal(pool.totalCount - pool.idleCount + pool.waitingCount, 0, 'No connection may be out')
  const clients = await Promise.all(Array.from({ length: POOL_SIZE }, () => pool.connect()))
  for (const client of clients) {
    await client.query('select 1')
    assert.equal(client.getTransactionStatus(), 'I', 'Each connection must be outside a transaction')
    client.release()
  }
  await pool.end()
}

async function soak(atEnd) {
  const server = await startPostgres(atEnd)
  await server.query(`create table rows (id int);
    create function write_twice(id int) returns void language sql as $$ insert into rows values (id), (id) $$`)
  const proxy = await startProxy(atEnd, server.port)
  const { app, url, pools, found } = await startApp(proxy.url, atEnd)
  const sample = (arbitrary, numRuns) => fc.sample(fc.noBias(arbitrary), { seed: SEED, numRuns })
  const paths = sample(fc.tuple(fc.constantFrom('plain', 'pipeline'), fc.constantFrom(...Object.keys(WORK))), REQUESTS)
  const dice = sample(fc.nat(CUT_ONE_PACKET_IN - 1), 100_000)
  let [packets, next, restarting] = [0, 0, undefined]
  proxy.chaos = () => dice[packets++ % dice.length] === 0

  const answers = []
  const terminate = `select pg_terminate_backend(pid) from pg_stat_activity where application_name = 'app' limit 2`
  async function client() {
    while (next < REQUESTS) {
      const id = next++
      if (id === REQUESTS >> 1) restarting = server.restart()
      else if (id % TERMINATE_EVERY === 0) await server.query(terminate).catch(ignore)
      const signal = AbortSignal.timeout(60_000)
      const response = await fetch(`${url}/${paths[id].join('/')}/${id}`, { method: 'POST', signal })
      const { code } = await response.json()
      answers[id] = response.ok ? 'success' : code === 'FST_SCOPES_COMMIT_UNKNOWN' ? 'unknown' : 'error'
      // Without a pause, the time that the server is away would use up the requests.
      if (code === 'ECONNRESET' || code === '57P03' || code === undefined) await Promise.race([restarting, sleep(100)])
    }
  }
  await Promise.all(Array.from({ length: CLIENTS }, client))
  await restarting
  proxy.chaos = () => false
  await app.container.idle()

  const stored = new Map((await server.query('select id, count(*)::int from rows group by id')).map(Object.values))
  const ALLOWED = { success: [2], error: [0], unknown: [0, 2] }
  const wrong = answers
    .map((answer, id) => ({ id, path: paths[id].join('/'), answer, rows: stored.get(id) ?? 0 }))
    .filter(({ answer, rows }) => !ALLOWED[answer].includes(rows))
  assert.deepEqual(wrong, [], 'Every answer must be true')
  const count = (kind) => answers.filter((answer) => answer === kind).length
  assert(count('success') > REQUESTS / 3 && found.count > 0, 'The run must have had successes, and lost answers')
  assert(count('unknown') <= 2 * CLIENTS, 'Only the restart may leave an outcome unknown')
  for (const pool of pools) await checkPool(pool)
  const open = await server.query("select pid from pg_stat_activity where state like 'idle in transaction%'")
  assert.deepEqual(open, [], 'No transaction may be left open')
  console.log(
    `${REQUESTS} requests, seed ${SEED}: ${count('success')} successes (${found.count} found by a lookup), ${count('error')} errors, ${count('unknown')} unknown. Every answer was true.`,
  )
}

const cleanUps = []
try {
  await soak((cleanUp) => cleanUps.unshift(cleanUp))
} finally {
  for (const cleanUp of cleanUps) await cleanUp()
}
