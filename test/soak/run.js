// npm run soak [-- requests]: seeded random requests over loopback. Each round ends by closing the servers under load.
import assert from 'node:assert/strict'
import { assertNoOpenScopes } from 'fastify-scopes/testing'
import { Clients } from './clients.js'
import { faults, Ledger, totals } from './ledger.js'
import { SERVERS, startServer } from './server.js'

const REQUESTS = Number(process.argv[2] ?? 200_000)
const [ROUNDS, CLIENTS, SESSIONS, TIME_LIMIT] = [10, 32, 4, 60 * 60_000]
assert(Number.isInteger(REQUESTS) && REQUESTS >= 10_000, 'The number of requests must be a whole number, 10000 or more')
setTimeout(() => assert.fail('The soak ran out of time'), TIME_LIMIT).unref()
process.on(
  'exit',
  (code) => code === 13 && console.error('The soak was left waiting for something that never happened'),
)

const ledger = new Ledger(REQUESTS + 10_000)
const rows = new Map()
const store = {
  get: (id, done) => setImmediate(done, null, JSON.parse(rows.get(id) ?? 'null')),
  set: (id, data, done) => setImmediate(done, void rows.set(id, JSON.stringify(data))),
  destroy: (id, done) => setImmediate(done, void rows.delete(id)),
}
const cookies = []
const heaps = []

async function round(end) {
  const apps = {}
  for (const name of SERVERS) apps[name] = await startServer(name, ledger, store)
  while (cookies.length < SESSIONS)
    cookies.push((await apps.sessions.inject('/login')).headers['set-cookie'].split(';')[0])
  const ports = Object.fromEntries(SERVERS.map((name) => [name, apps[name].server.address().port]))
  const clients = new Clients(ledger, ports, cookies)
  const visitUntil = async (count) => {
    while (ledger.sent < count) await clients.visit()
  }
  const crowd = (count) => Array.from({ length: CLIENTS }, () => visitUntil(count))

  await Promise.all(crowd(end - 300))
  for (const app of Object.values(apps)) await assertNoOpenScopes(app, 5000).then(() => app.container.idle())
  globalThis.gc()
  heaps.push(process.memoryUsage().heapUsed / 1e6)

  // The others are in the middle of a visit when the first client is done.
  const visitors = crowd(end)
  await Promise.race(visitors)
  const closing = Object.values(apps).map((app) => app.close())
  await Promise.all(visitors)
  clients.close()
  await Promise.all(closing)
}

for (let count = 1; count <= ROUNDS; count++) await round((REQUESTS * count) / ROUNDS)

const counts = ledger.settle()
console.table(counts)
console.log(
  `${ledger.sent} requests`,
  totals,
  `\nHeap in each round, MB: ${heaps.map((size) => size.toFixed(1)).join(' ')}`,
)
assert.deepEqual(faults, {})
assert.equal(totals.disposed, totals.created)
const inCarts = [...rows.values()].reduce((sum, row) => sum + (JSON.parse(row).fastifyScopes?.cart?.state ?? 0), 0)
assert.equal(inCarts, ledger.sessionWrites, 'Each change that committed must be in its session, and no other')
for (const [kind, { success, error }] of Object.entries(counts)) {
  assert(/conflict|fail|throws|absent/i.test(kind) ? error > 0 : success > 0, `Some ${kind} requests must be answered`)
}
assert(totals.spans > 0, 'Requests must have been traced')
assert(totals.mostListeners <= 6, 'Listeners must not collect on keep-alive sockets')
assert(heaps.at(-1) - heaps[ROUNDS / 2 - 1] < 3, 'The heap must stay flat')
