// The shop, behind the plugins and hooks that most applications have.
import cors from '@fastify/cors'
import helmet from '@fastify/helmet'
import shop from './shop.js'

async function addHooks(app) {
  await app.register(cors)
  await app.register(helmet)
  app.decorateRequest('user', null)
  app.addHook('onRequest', async (request) => {
    request.user = request.headers.host
  })
  app.addHook('preHandler', async (request) => {
    if (request.user === null) throw new Error('No user')
  })
  app.addHook('onSend', async (request, reply) => {
    reply.header('x-request-id', request.id)
  })
}

export default { ...shop, addHooks }
