import { ScopesError } from 'fastify-scopes'
import { buildApp } from './app.js'
import { Address } from './shop.js'

try {
  const app = await buildApp({ logger: { level: process.env.LOG_LEVEL || 'info' } })
  await app.ready()
  for (const signal of ['SIGTERM', 'SIGINT']) process.once(signal, () => void app.close())
  await app.listen(app.container.resolve(Address))
} catch (error) {
  console.error(error instanceof ScopesError ? error.message : error)
  process.exit(1)
}
