import fastifyScopes, { bind, createContainer, injected, injectedHook, route, token } from 'fastify-scopes'
import { describe, expect, it, vi } from 'vitest'
import { bareApp } from '../support/applications.js'
import { moduleOf, rejection } from '../support/boot.js'
import { serve } from '../support/http.js'

const Name = token('Name')

describe('boot', () => {
  it('reports modules, controllers, handlers and hooks together, and constructs nothing', async () => {
    const [A, B, C, D] = ['A', 'B', 'C', 'D'].map((name) => token(name))
    class Orders {
      static inject = [B]
      list() {}
    }
    const error = await rejection(
      serve({
        binds: [bind(Name).toFactory([A], () => 1), bind(token('Pool')).toFactory([], expect.unreachable).singleton()],
        module: { routes: [route('GET', '/orders', Orders, 'list')] },
        routes: (app) =>
          app
            .addHook(
              'onRequest',
              injectedHook([D], () => {}),
            )
            .get(
              '/count',
              injected([C], () => 1),
            ),
      }),
    )
    expect(error.problems.map(({ path }) => path.join(' > ')).sort()).toEqual([
      'GET /count > C',
      'Name > A',
      'Orders > B',
      'an onRequest hook > D',
    ])
  })

  it('takes a ready container, and closes it with the application', async () => {
    const destroy = vi.fn()
    const container = await createContainer(moduleOf([bind(Name).toValue('ready').onDestroy(destroy)]))
    const app = bareApp()
    await app.register(fastifyScopes, { container })
    app.get(
      '/',
      injected([Name], (name) => name),
    )
    expect([(await app.inject('/')).body, app.container]).toEqual(['ready', container])
    await expect(bareApp().register(fastifyScopes, { container })).rejects.toThrow('serves no other application')
    await app.close()
    expect(destroy).toHaveBeenCalledOnce()
  })

  it.each([
    [{}, 'The module must be made by defineModule()'],
    [{ module: moduleOf([]), abandonAfter: -1 }, 'abandonAfter must be'],
    [{ module: moduleOf([]), overrides: bind(Name) }, 'overrides must be an array'],
    [{ module: moduleOf([]), session: { key: 'id' } }, 'key of the session scope must be a function'],
  ])('refuses wrong options (%#)', async (options, message) => {
    await expect(bareApp().register(fastifyScopes, options)).rejects.toThrow(message)
  })

  it('can be in sibling contexts, and leaves the hooks of other contexts as they are', async () => {
    const app = bareApp()
    const seen = []
    app.addHook('onRequest', async function audit(request) {
      seen.push([this === request.server, request.scope?.resolve(Name)])
    })
    for (const name of ['a', 'b']) {
      app.register(async (context) => {
        await context.register(fastifyScopes, { module: moduleOf([bind(Name).toValue(name)]) })
        context.get(`/${name}`, () => 'ok')
      })
    }
    app.get('/outside', () => 'ok')
    for (const path of ['/a', '/outside', '/b', '/a']) await app.inject(path)
    expect(seen).toEqual(['a', undefined, 'b', 'a'].map((name) => [true, name]))
    expect(app.printRoutes({ includeHooks: true })).toContain('audit')
  })

  it('shares nothing between two applications', async () => {
    const module = moduleOf([
      bind(Name)
        .toFactory([], () => ({ count: 0 }))
        .singleton(),
    ])
    const handler = injected([Name], (counter) => ++counter.count)
    const [one, two] = [bareApp(), bareApp()]
    for (const app of [one, two]) (await app.register(fastifyScopes, { module })).get('/', handler)
    await one.inject('/')
    await one.close()
    expect((await two.inject('/')).body).toBe('1')
  })
})
