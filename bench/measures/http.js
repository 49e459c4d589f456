// Loads several servers at once, all on core 0, and prints the requests per CPU-second of each.
// The client is this small because a general one tires before the servers do, and idle time would flatter the ratio.
import assert from 'node:assert/strict'
import { connect } from 'node:net'
import { setTimeout as delay } from 'node:timers/promises'
import { startServer } from './reporting.js'

const CONNECTIONS = 64
const EXPECTED = Buffer.from('{"ok":true}')

const [graph, path, ...contenders] = process.argv.slice(2)
const [WARM_UP, MEASURED] = [2500, 2000].map((time) => time * contenders.length)
const request = Buffer.from(`GET ${path} HTTP/1.1\r\nhost: bench\r\n\r\n`)

async function start(contender) {
  const { port, report } = await startServer('server.js', contender, graph)
  let responses = 0
  const load = () => {
    const callback = (size, buffer) => {
      assert.equal(EXPECTED.compare(buffer, size - EXPECTED.length, size), 0, 'A wrong response')
      responses++
      socket.write(request)
    }
    const socket = connect({ port, host: '127.0.0.1', noDelay: true, onread: { buffer: Buffer.alloc(4096), callback } })
    socket.write(request)
  }
  const read = async () => {
    const { seconds, unfinished } = await report()
    assert(unfinished <= CONNECTIONS, 'Every unit must be committed and disposed')
    return { seconds, responses }
  }
  return { load, read }
}

const servers = await Promise.all(contenders.map(start))
for (let count = 0; count < CONNECTIONS; count++) for (const { load } of servers) load()
const readAfter = (time) => delay(time).then(() => Promise.all(servers.map(({ read }) => read())))
const before = await readAfter(WARM_UP)
const after = await readAfter(MEASURED)
const rates = after.map(
  ({ responses, seconds }, index) => (responses - before[index].responses) / (seconds - before[index].seconds),
)
process.stdout.write(JSON.stringify(rates), () => process.exit())
