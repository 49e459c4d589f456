import swagger from '@fastify/swagger'
import swaggerUi from '@fastify/swagger-ui'
import Fastify, { type FastifyInstance, type FastifyServerOptions } from 'fastify'
import { fastifyScopes, type ScopesOptions, type SessionLock, scopesInspector } from 'fastify-scopes'
import { Lock } from './sessions/module.js'
import shop from './shop.js'

export async function buildApp(
  server: FastifyServerOptions = {},
  scopes: ScopesOptions = {},
): Promise<FastifyInstance> {
  const settings = scopes.settings ?? process.env
  const app = Fastify({
    // Creating an embedded database can outlast Fastify's ten seconds.
    pluginTimeout: 60_000,
    trustProxy: settings.TRUST_PROXY ? String(settings.TRUST_PROXY) : false,
    ...server,
  })
  const lock: SessionLock = (name, signal) => app.container.resolve(Lock)(name, signal)
  await app.register(swagger, { openapi: { info: { title: 'Shop', version: '1.0.0' } } })
  await app.register(swaggerUi, { routePrefix: '/docs' })
  await app.register(fastifyScopes, { module: shop, strict: '0.3', session: { lock }, ...scopes })
  app.get('/', { schema: { hide: true } }, (_request, reply) => reply.redirect('/docs'))
  if (String(settings.NODE_ENV).trim() !== 'production') await app.register(scopesInspector)
  return app
}
