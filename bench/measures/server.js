// Serves one graph by one contender.
import './steady-ticks.js'
import { ledger } from '../graphs/ledger.js'
import { loadContender } from './contender.js'
import { listenAndReport } from './reporting.js'

const [contender, name] = process.argv.slice(2)
const { server, disposes = true } = await loadContender(contender)
const { default: graph } = await import(`../graphs/${name}.js`)
await listenAndReport(await server(graph), () => ({
  unfinished: Math.max(
    disposes ? ledger.opened - ledger.closed : 0,
    graph.async ? ledger.opened - ledger.committed : 0,
  ),
}))
