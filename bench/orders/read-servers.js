// A route that reads one product with one statement, and does nothing else.
import Fastify from 'fastify'
import pg from 'pg'

const find = async (database, { params }) =>
  (await database.query('select sku, name, price, stock from products where sku = $1', [params.sku])).rows[0]

export const SERVERS = {
  hand(url) {
    const pool = new pg.Pool({ connectionString: url }).on('error', () => {})
    return Fastify().get('/products/:sku', (request) => find(pool, request))
  },

  async 'fastify-scopes'(url) {
    const { bind, defineModule, fastifyScopes, injected } = await import('fastify-scopes')
    const { bindTransaction, Transaction } = await import('fastify-scopes/postgres')
    const binds = [bind(pg.Pool).toValue(new pg.Pool({ connectionString: url })), bindTransaction(Transaction, pg.Pool)]
    const setup = (app) => app.get('/products/:sku', { config: { transaction: false } }, injected([Transaction], find))
    return Fastify().register(fastifyScopes, { module: defineModule({ name: 'products', binds, setup }) })
  },
}
