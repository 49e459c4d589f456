import Fastify from 'fastify'
import { keep } from '../graphs/ledger.js'
import { loadLibrary } from './library.js'

const { bind, createContainer, current, defineModule, fastifyScopes, REQUEST, route } = await loadLibrary(
  globalThis.checkout,
)

export function bindingsOf({ services, async, lends }) {
  const keyOf = (name) => services.find((service) => service.name === name)?.type ?? REQUEST
  return services.map(({ name, type, deps, current: asked, lifetime }) => {
    const binding = bind(type)
      .toSelf(asked ? [current(keyOf(asked))] : deps.map(keyOf))
      [lifetime]()
    if (name !== 'unit') return binding
    if (lends) return binding.toResource(deps.map(keyOf), type.lend)
    const disposing = binding.onDestroy((unit) => unit.dispose())
    return async ? disposing.toAsyncFactory(deps.map(keyOf), type.begin).onCommit((unit) => unit.commit()) : disposing
  })
}

export function jobIn(container, graph) {
  const top = graph.services.at(-1).type
  if (graph.async) {
    return async (request) => {
      const scope = container.createScope()
      try {
        scope.supply(REQUEST, request)
        const result = keep(await scope.resolveAsync(top)).handle(request)
        await scope.commit()
        return result
      } finally {
        await scope.dispose()
      }
    }
  }
  return async (request) => {
    const scope = container.createScope()
    try {
      scope.supply(REQUEST, request)
      return keep(scope.resolve(top)).handle(request)
    } finally {
      await scope.dispose()
    }
  }
}

export const job = async (graph) =>
  jobIn(await createContainer(defineModule({ name: 'app', binds: bindingsOf(graph) })), graph)

export async function server(graph, app = Fastify()) {
  const { type } = graph.services.at(-1)
  type.prototype.serve = async function (request) {
    return keep(this).handle(request)
  }
  const module = defineModule({ name: 'app', binds: bindingsOf(graph), routes: [route('GET', '/', type, 'serve')] })
  await graph.addHooks?.(app)
  await app.register(fastifyScopes, { module })
  return app.get('/plain', async () => ({ ok: true }))
}
