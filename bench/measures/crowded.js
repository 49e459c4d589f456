// Prints the time and the bytes of the shop's request, in an application of so many bindings, all of them in use.
import assert from 'node:assert/strict'
import { createContainer, defineModule } from 'fastify-scopes'
import { bindingsOf, jobIn } from '../contenders/fastify-scopes.js'
import { padding } from '../graphs/padding.js'
import shop from '../graphs/shop.js'
import { heap, repeat, timeOf } from './timing.js'

const [from, size] = process.argv.slice(2).map(Number)
const { modules, tops } = padding(size)
const container = await createContainer(defineModule({ name: 'app', imports: modules, binds: bindingsOf(shop) }))
for (const top of tops) await container.runInScope((scope) => scope.resolve(top))
const job = jobIn(container, shop)
const time = await timeOf(job, from)

// Few enough runs to fit the young generation, so that the heap's growth is all that was allocated.
const RUNS = 5000
const before = heap()
await repeat(job, RUNS)
const bytes = (process.memoryUsage().heapUsed - before) / RUNS
assert(bytes > 0)
console.log(JSON.stringify({ time, bytes }))
