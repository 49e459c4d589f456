import { asInteger, asText, ScopesError, setting } from 'fastify-scopes'
import { buildApp } from './app.js'

try {
  const app = await buildApp({ logger: { level: process.env.LOG_LEVEL || 'info' } })
  await app.ready()
  for (const signal of ['SIGTERM', 'SIGINT']) process.once(signal, () => void app.close())
  await app.listen({
    port: app.container.resolve(setting('PORT', asInteger, { default: 3000 })),
    host: app.container.resolve(setting('HOST', asText, { default: 'localhost' })),
  })
} catch (error) {
  console.error(error instanceof ScopesError ? error.message : error)
  process.exit(1)
}
