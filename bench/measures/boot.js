// Prints the milliseconds and the retained bytes of a cold boot with so many bindings.
import { createContainer, defineModule } from 'fastify-scopes'
import { padding } from '../graphs/padding.js'
import { heap } from './timing.js'

const module = defineModule({ name: 'app', imports: padding(Number(process.argv[2])).modules })
const [before, start] = [heap(), performance.now()]
const container = await createContainer(module)
const time = performance.now() - start
console.log(JSON.stringify({ time, bytes: heap() - before }))
await container.dispose()
