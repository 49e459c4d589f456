const { bind, defineModule, token } = require('fastify-scopes')
const { verifyModule } = require('fastify-scopes/testing')

const binds = [bind(token('Notes')).toFactory([token('Mailer')], () => ({}))]
verifyModule(defineModule({ name: 'miswired', binds }))
