// Serves one contender on loopback, and answers each message with the CPU time that it has used.
import './steady-ticks.js'
import { ledger } from '../graphs/ledger.js'

const [contender, name] = process.argv.slice(2)
const { server, disposes = true } = await import(`../contenders/${contender}.js`)
const { default: graph } = await import(`../graphs/${name}.js`)
const app = await server(graph)
await app.listen({ port: 0, host: '127.0.0.1' })

process.on('message', () => {
  const { user, system } = process.cpuUsage()
  const unfinished = Math.max(
    disposes ? ledger.opened - ledger.closed : 0,
    graph.async ? ledger.opened - ledger.committed : 0,
  )
  process.send({ seconds: (user + system) / 1e6, unfinished })
})
process.on('disconnect', () => process.exit())
process.send(app.server.address().port)
