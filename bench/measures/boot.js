// Prints the milliseconds and the retained bytes of a cold boot with so many bindings.
import { createContainer } from 'fastify-scopes'
import { SHAPES } from '../graphs/shapes.js'
import { heap } from './timing.js'

const [shape, count] = process.argv.slice(2)
const module = SHAPES[shape](Number(count))
const [before, start] = [heap(), performance.now()]
const container = await createContainer(module)
const time = performance.now() - start
console.log(JSON.stringify({ time, bytes: heap() - before }))
await container.dispose()
