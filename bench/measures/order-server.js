// Serves the order route in one wiring.
import './steady-ticks.js'
import { SERVERS } from '../orders/servers.js'
import { listenAndReport } from './reporting.js'

const [wiring, url] = process.argv.slice(2)
await listenAndReport(await SERVERS[wiring](url))
