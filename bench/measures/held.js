// Prints the bytes that an open scope holds beyond its instances.
import { createContainer, defineModule, REQUEST } from 'fastify-scopes'
import { bindingsOf } from '../contenders/fastify-scopes.js'
import { heap } from './timing.js'

const COUNT = 20_000
const { default: graph } = await import(`../graphs/${process.argv[2]}.js`)
const container = await createContainer(defineModule({ name: 'app', binds: bindingsOf(graph) }))
const request = { id: 1 }

async function bytesOf(make) {
  const kept = new Array(COUNT).fill(null)
  await make()
  const before = heap()
  for (const index of kept.keys()) kept[index] = await make()
  return (heap() - before) / kept.length
}

const instances = await bytesOf(async () => graph.assemble(await graph.openUnit(), request))
const scopes = await bytesOf(() => {
  const scope = container.createScope()
  scope.supply(REQUEST, request)
  return scope.resolveAsync(graph.services.at(-1).type)
})
console.log(scopes - instances)
