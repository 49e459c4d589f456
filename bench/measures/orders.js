// Places orders, or reads products, with several servers at once on a throwaway PostgreSQL. Prints each one's requests
// per CPU-second and its median and 99th percentile latency.
import assert from 'node:assert/strict'
import { Agent, request } from 'node:http'
import { setTimeout as delay } from 'node:timers/promises'
import pg from 'pg'
import { Database } from '../../example-app/dist/database/database.js'
import { migrate } from '../../example-app/dist/database/migrations.js'
import { startPostgres } from '../../scripts/servers.js'
import { startServer } from './reporting.js'

const [route, ...wirings] = process.argv.slice(2)
const [CONNECTIONS, PRODUCTS, MEASURED] = [4, 1000, 12_000]
// V8 goes on compiling for the first ten thousand requests or so, and orders take long to reach that.
const WARM_UP = route === 'order' ? 85_000 : 20_000
const cleanUps = []
const agent = new Agent({ keepAlive: true })
let [sent, isOver] = [0, false]

const nextSku = () => `sku-${sent++ % PRODUCTS}`

const send = (port, method, path, body) =>
  new Promise((resolve, reject) => {
    const headers = body === undefined ? {} : { 'content-type': 'application/json' }
    request({ host: '127.0.0.1', port, path, method, headers, agent }, (response) =>
      response.resume().on('end', () => resolve(response.statusCode)),
    )
      .on('error', reject)
      .end(body && JSON.stringify(body))
  })

const ROUTES = {
  async order(port) {
    const lines = [0, 1].map(() => ({ sku: nextSku(), quantity: 1 }))
    assert.equal(await send(port, 'POST', '/orders', { customer: 'ada', lines }), 201)
  },
  read: async (port) => assert.equal(await send(port, 'GET', `/products/${nextSku()}`), 200),
}

async function load({ port, latencies }) {
  while (!isOver) {
    const start = performance.now()
    await ROUTES[route](port)
    latencies.push(performance.now() - start)
  }
}

async function run() {
  const { url, query } = await startPostgres((cleanUp) => cleanUps.unshift(cleanUp))
  const database = new Database(new pg.Pool({ connectionString: url }))
  await migrate(database).finally(() => database.destroy())
  await query(`insert into products select 'sku-' || n, 'A thing', 100, 1000000 from generate_series(0, ${PRODUCTS}) n`)
  const start = async (wiring) => ({ ...(await startServer('order-server.js', route, wiring, url)), latencies: [] })
  const servers = await Promise.all(wirings.map(start))
  const loads = Promise.all(servers.flatMap((server) => Array.from({ length: CONNECTIONS }, () => load(server))))
  const readAfter = async (time) => {
    await Promise.race([loads, delay(time)])
    return Promise.all(servers.map(async ({ report, latencies }) => ({ ...(await report()), at: latencies.length })))
  }
  const [before, after] = [await readAfter(WARM_UP), await readAfter(MEASURED)]
  isOver = true
  await loads
  const [{ count }] = await query('select count(*)::int from orders')
  assert.equal(count, route === 'order' ? sent / 2 : 0, 'Every order must be stored')
  return servers.map(({ latencies }, index) => {
    const times = latencies.slice(before[index].at, after[index].at).sort((a, b) => a - b)
    const rate = times.length / (after[index].seconds - before[index].seconds)
    return { rate, median: times[times.length >> 1], p99: times[Math.floor(times.length * 0.99)] }
  })
}

try {
  console.log(JSON.stringify(await run()))
} catch (error) {
  console.error(error)
  process.exitCode = 1
}
for (const cleanUp of cleanUps) await cleanUp()
process.exit()
