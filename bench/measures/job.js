// Prints the nanoseconds that one contender takes to open a scope, resolve a graph and await disposal.
import { loadContender } from './contender.js'
import { timeOf } from './timing.js'

const [from, contender, graph] = process.argv.slice(2)
const { job } = await loadContender(contender)
console.log(await timeOf(await job((await import(`../graphs/${graph}.js`)).default), Number(from)))
