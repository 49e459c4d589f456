import Fastify from 'fastify'
import { bind, defineModule, fastifyScopes, injected, injectedHook, route, scopesRoutes } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { start } from '../../support/applications.js'
import { boot } from '../../support/boot.js'

class Users {
  list = () => ['ada']
}
const services = { binds: [bind(Users).perRequest()], exports: [Users] }
const users = defineModule({ name: 'users', ...services, routes: [route('GET', '/users', Users, 'list')] })

describe('the modules are served', () => {
  it('below the plugin’s prefix, which the description shows', async () => {
    const { app, statuses } = await start(
      { imports: [users] },
      {
        prefix: '/api',
        setup: (app) =>
          app.get(
            '/own',
            injected([Users], () => 'ok'),
          ),
      },
    )
    expect([
      await statuses('/api/users', '/users', '/own'),
      app.container.describe().routes.map(({ url }) => url),
    ]).toEqual([
      [200, 404, 200],
      ['/api/users', '/own'],
    ])
  })

  it('where scopesRoutes is registered, so that a plugin in between sees them', async () => {
    const seen = []
    const setup = (app) =>
      app.addHook('onRoute', ({ url }) => void seen.push(url)).register(scopesRoutes, { prefix: '/v1' })
    await start({ imports: [users] }, { serve: false, prefix: '/api', setup })
    expect(seen).toContain('/v1/api/users')
  })

  it.each([
    ['never', { serve: false }, 'app.register(scopesRoutes)'],
    ['twice', { setup: (app) => app.register(scopesRoutes) }, 'serve: false'],
  ])('and not %s', (_how, options, fix) => expect(start({ imports: [users] }, options)).rejects.toThrow(fix))
})

it('a ready container takes strict from the plugin', async () => {
  const container = await boot([])
  const app = Fastify().register(fastifyScopes, { container, strict: true, closeTimout: 1 })
  app.addHook(
    'onRequest',
    injectedHook([], () => {}),
  )
  await expect(app.ready()).rejects.toThrow('Did you mean closeTimeout?')
})
