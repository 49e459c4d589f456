import { bind, injected, injectedHook, lazy, route, token } from 'fastify-scopes'
import { expect, it } from 'vitest'
import { moduleOf } from '../support/boot.js'
import { served } from '../support/wiring.js'

const [Stock, Guard] = [token('Stock'), token('Guard')]
class Orders {
  list(_request, _reply, _stock) {}
}

it('the description has the edges of a route’s inject and of injected functions, and names injected hooks', async () => {
  const binds = [bind(Stock).toValue(1), bind(Guard).toValue(1)]
  const preHandler = [injectedHook([lazy(Guard)], () => {}), injectedHook([], function audit() {})]
  const module = moduleOf(binds, { routes: [route('GET', '/orders', Orders, 'list', { inject: [Stock], preHandler })] })
  const app = await served(module, {
    setup: (app) =>
      app.get(
        '/stock',
        injected([Stock], () => 1),
      ),
  })
  const { bindings, handlers, routes } = app.container.describe()
  const nameOf = (id) => [...bindings, ...handlers][id].name
  const edges = handlers.flatMap((handler) => handler.edges)
  expect(edges.map(({ from, to, kind }) => `${nameOf(from)} > ${nameOf(to)} (${kind})`).sort()).toEqual([
    'GET /stock > Stock (direct)',
    'Orders.list > Orders (direct)',
    'Orders.list > Stock (direct)',
    'the preHandler hook Guard of GET /orders > Guard (lazy)',
  ])
  expect(routes[0].hooks.map(({ name }) => name)).toEqual(['Guard', 'audit'])
})

it('the label of a context’s hook has its name, if it has one', async () => {
  const hooks = [
    injectedHook([Guard], function audit() {}),
    injectedHook([Guard], () => {}),
    injectedHook([], () => {}),
  ]
  const app = await served(moduleOf([bind(Guard).toValue(1)]), {
    setup: (app) => {
      for (const hook of hooks) app.addHook('onRequest', hook)
      app.get('/', () => '')
    },
  })
  expect(
    app.container
      .describe()
      .handlers.map(({ name }) => name)
      .sort(),
  ).toEqual(['an onRequest hook', 'the onRequest hook Guard', 'the onRequest hook audit'])
})
