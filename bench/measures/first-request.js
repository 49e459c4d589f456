// Prints the milliseconds of a route's first request, and of the slowest of the next 2,000. Its graph has so many
// per-request services, each of which uses an asynchronous transaction and up to three others.
import Fastify from 'fastify'
import { loadLibrary } from '../contenders/library.js'

const [count, checkout] = process.argv.slice(2)
const { bind, defineModule, fastifyScopes, injected, token } = await loadLibrary(checkout)
const Transaction = token('Transaction')
const types = Array.from({ length: Number(count) }, () =>
  new Function('return class { constructor(tx) { this.tx = tx } }')(),
)
const binds = types.map((type, index) => {
  const others = [2 * index + 1, 2 * index + 2, 3 * index + 7].flatMap((other) => types[other] ?? [])
  return bind(type)
    .toSelf([Transaction, ...others])
    .perRequest()
})
const transaction = bind(Transaction)
  .toAsyncFactory([], async () => ({}))
  .perRequest()
  .onCommit(async () => {})

const app = Fastify()
await app.register(fastifyScopes, { module: defineModule({ name: 'app', binds: [transaction, binds] }) })
app.get('/plain', async () => 'ok')
app.get(
  '/',
  injected([types[0]], async () => 'ok'),
)

async function timeOf(path) {
  const start = performance.now()
  if ((await app.inject(path)).body !== 'ok') throw new Error('A wrong response')
  return performance.now() - start
}

// What Fastify and Node do once for the process is not the route's.
for (let round = 0; round < 20; round++) await timeOf('/plain')
const times = []
while (times.length <= 2000) times.push(await timeOf('/'))
console.log(JSON.stringify({ first: times[0], slowest: Math.max(...times.slice(1)) }))
await app.close()
