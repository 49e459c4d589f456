import { bind, defineModule, fastifyScopes, token } from 'fastify-scopes'

const binds = [bind(token('Orders')).toFactory([token('Mailer')], () => ({}))]

export default async (app, _options) => app.register(fastifyScopes, { module: defineModule({ name: 'app', binds }) })
