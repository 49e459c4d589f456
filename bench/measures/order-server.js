// Serves the order route or the read route in one wiring.
import './steady-ticks.js'
import { listenAndReport } from './reporting.js'

const [route, wiring, url] = process.argv.slice(2)
const { SERVERS } = await import(route === 'read' ? '../orders/read-servers.js' : '../orders/servers.js')
await listenAndReport(await SERVERS[wiring](url))
