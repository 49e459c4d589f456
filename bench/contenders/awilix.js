// Classic injection, which awilix's README recommends for Node as the faster mode.
import { fastifyAwilixPlugin } from '@fastify/awilix'
import { asClass, asValue, createContainer } from 'awilix'
import Fastify from 'fastify'
import { keep } from '../graphs/ledger.js'

const LIFETIMES = { singleton: 'SINGLETON', perRequest: 'SCOPED', transient: 'TRANSIENT' }

function containerOf({ services }) {
  const container = createContainer({ injectionMode: 'CLASSIC' })
  for (const { name, type, lifetime } of services) {
    const dispose = name === 'unit' ? (unit) => unit.dispose() : undefined
    container.register(name, asClass(type, { lifetime: LIFETIMES[lifetime], dispose }))
  }
  return container
}

export function job(graph) {
  const [container, top] = [containerOf(graph), graph.services.at(-1).name]
  return async (request) => {
    const scope = container.createScope().register({ request: asValue(request) })
    try {
      return keep(scope.resolve(top)).handle(request)
    } finally {
      await scope.dispose()
    }
  }
}

export async function server(graph) {
  const [app, top] = [Fastify(), graph.services.at(-1).name]
  await app.register(fastifyAwilixPlugin, { container: containerOf(graph) })
  app.addHook('onRequest', (request, _reply, done) => {
    request.diScope.register({ request: asValue(request) })
    done()
  })
  return app.get('/', async (request) => keep(request.diScope.resolve(top)).handle(request))
}
