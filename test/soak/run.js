// npm run soak [-- requests]: random endings over loopback, checked for leaks, early disposal and growth.
import assert from 'node:assert/strict'
import { Agent, request } from 'node:http'
import { connect } from 'node:net'
import { setImmediate as turn } from 'node:timers/promises'
import { assertNoOpenScopes } from 'fastify-scopes/testing'
import { HANDLERS, startServer, totals } from './server.js'

const REQUESTS = Number(process.argv[2] ?? 200_000)
const [ROUNDS, CLIENTS, TIME_LIMIT] = [10, 32, 20 * 60_000]
assert(Number.isInteger(REQUESTS) && REQUESTS >= 1000, 'The number of requests must be a whole number, 1000 or more')
setTimeout(() => assert.fail('The soak ran out of time'), TIME_LIMIT).unref()

let seed = 1
function pick(choices) {
  seed = (seed * 48_271) % 2_147_483_647
  return choices[seed % choices.length]
}

const apps = [await startServer(false), await startServer(true)]
const ports = apps.map((app) => app.server.address().port)
const agent = new Agent({ keepAlive: true, scheduling: 'fifo' })
const BODIES = { GET: '', HEAD: '', POST: '{"a":1}', PUT: '{"a":' }

function randomRequest() {
  const method = pick(['GET', 'GET', 'POST', 'POST', 'HEAD', 'PUT'])
  const path = `/${pick([...Object.keys(HANDLERS), 'absent'])}${pick(['', '', '?hook=pass', '?hook=pass', '?hook=refuse'])}`
  return { method, path, body: BODIES[method], headers: BODIES[method] ? { 'content-type': 'application/json' } : {} }
}

const stay = (port) =>
  new Promise((resolve, reject) => {
    const { body, ...options } = randomRequest()
    request({ ...options, host: '127.0.0.1', port, agent }, (response) => response.resume().on('end', () => resolve(1)))
      .on('error', (error) => (error.code === 'ECONNRESET' ? resolve(1) : reject(error)))
      .end(body)
  })

/** Sends one request or several pipelined, the last perhaps cut short, and leaves a few turns later. */
async function leave(port) {
  const texts = Array.from({ length: pick([1, 1, 1, 4]) }, randomRequest).map(
    ({ method, path, body }) =>
      `${method} ${path} HTTP/1.1\r\nhost: soak\r\n${body && `content-type: application/json\r\ncontent-length: ${body.length}\r\n`}\r\n${body}`,
  )
  const socket = connect(port, '127.0.0.1').on('error', () => {})
  await new Promise((resolve) => socket.write(texts.join('').slice(0, pick([undefined, undefined, -2])), resolve))
  for (let turns = pick([1, 2, 3, 4, 6, 9]); turns > 0; turns--) await turn()
  socket.resume()[pick(['destroy', 'resetAndDestroy', 'resetAndDestroy'])]()
  return texts.length
}

const heaps = []
let sent = 0
for (let round = 1; round <= ROUNDS; round++) {
  const client = async () => {
    while (sent < (REQUESTS * round) / ROUNDS) {
      const count = await pick([stay, stay, stay, leave])(pick(ports))
      sent += count
    }
  }
  await Promise.all(Array.from({ length: CLIENTS }, client))
  for (const app of apps) await assertNoOpenScopes(app, 5000)
  globalThis.gc()
  heaps.push(process.memoryUsage().heapUsed / 1e6)
}
agent.destroy()
await Promise.all(apps.map((app) => app.close()))

console.log(
  `${sent} requests`,
  totals,
  `\nHeap after each tenth, MB: ${heaps.map((size) => size.toFixed(1)).join(' ')}`,
)
const { created, disposed, mostListeners, ...faults } = totals
assert(created > REQUESTS / 2, 'Most requests must have reached a service')
assert.equal(disposed, created)
assert.deepEqual(faults, { disposedTwice: 0, usedAfterDisposal: 0, warnings: 0 })
assert(mostListeners <= 6, 'Listeners must not collect on keep-alive sockets')
assert(heaps.at(-1) - heaps[ROUNDS / 2 - 1] < 2, 'The heap must stay flat')
