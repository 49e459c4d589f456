// Puts the plugin on every Fastify instance. With COMMIT set, every request also has an asynchronous commit.
import { subscribe } from 'node:diagnostics_channel'
import { bind, defineModule, fastifyScopes } from '../../dist/index.js'

class Unit {}
const unit = bind(Unit)
  .perRequest()
  .onCommit(async () => {})
  .onRollback(async () => {})

subscribe('fastify.initialization', ({ fastify }) => {
  // The tests add their routes at once, so this cannot wait its turn as `register` would.
  const module = defineModule({ name: 'conformance', binds: process.env.COMMIT ? [unit] : [] })
  fastifyScopes(fastify, { module, closeTimeout: 2000 })
  if (process.env.COMMIT)
    fastify.addHook('onRequest', (request, _reply, done) => done(void request.scope.resolve(Unit)))
})
