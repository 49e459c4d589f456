module.exports = {
  bind: require('fastify-scopes').bind,
  bindTransaction: require('fastify-scopes/postgres').bindTransaction,
  verifyModule: require('fastify-scopes/testing').verifyModule,
}
