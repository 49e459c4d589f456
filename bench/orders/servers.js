// The example's POST /orders, with the example's own classes, wired in several ways.
import Fastify from 'fastify'
import pg from 'pg'
import { CachedPrices, PriceCache, StoredPrices } from '../../example-app/dist/catalogue/prices.js'
import { Products } from '../../example-app/dist/catalogue/products.js'
import { Database } from '../../example-app/dist/database/database.js'
import { Confirmations, Mailer } from '../../example-app/dist/orders/confirmations.js'
import { OrdersController } from '../../example-app/dist/orders/controller.js'
import { ByCourier, ByPost } from '../../example-app/dist/orders/delivery.js'
import { orders } from '../../example-app/dist/orders/module.js'
import { OrderStore } from '../../example-app/dist/orders/order-store.js'
import { Orders } from '../../example-app/dist/orders/orders.js'
import { NewOrder, Order } from '../../example-app/dist/orders/schemas.js'

const schema = { body: NewOrder, response: { 201: Order } }
const deliveries = new Map([
  ['post', new ByPost()],
  ['courier', new ByCourier()],
])

const databaseAt = (url, pipeline = false) =>
  new Database(new pg.Pool({ connectionString: url, pipeline }).on('error', () => {}))

/** Serves the route with Kysely's own transaction in the handler. `controllerFor` is the wiring. */
function inHandler(app, url, controllerFor) {
  const database = databaseAt(url)
  return app.post('/orders', { schema }, async (request, reply) => {
    const later = []
    const scope = { afterCommit: (fn) => later.push(fn) }
    const order = await database.transaction().execute((db) => controllerFor(db, scope, request).place(request, reply))
    for (const fn of later) fn()
    return order
  })
}

async function withPlugin(url, pipeline) {
  const { bind, fastifyScopes } = await import('fastify-scopes')
  const overrides = [bind(Database).toValue(databaseAt(url, pipeline))]
  return Fastify().register(fastifyScopes, { module: orders, overrides })
}

export const SERVERS = {
  hand(url) {
    const app = Fastify()
    const [cache, mailer] = [new PriceCache(), new Mailer(app.log)]
    return inHandler(app, url, (db, scope) => {
      const products = new Products(db)
      const prices = new CachedPrices(new StoredPrices(products), cache)
      const handlers = [new Confirmations(mailer, scope)]
      return new OrdersController(new Orders(new OrderStore(db), products, prices, deliveries, handlers))
    })
  },

  'fastify-scopes': (url) => withPlugin(url, false),

  pipeline: (url) => withPlugin(url, true),

  async awilix(url) {
    const { asClass, asFunction, asValue, createContainer } = await import('awilix')
    const app = Fastify()
    const container = createContainer({ injectionMode: 'CLASSIC' }).register({
      log: asValue(app.log),
      deliveries: asValue(deliveries),
      cache: asFunction(() => new PriceCache()).singleton(),
      mailer: asClass(Mailer).singleton(),
      products: asClass(Products).scoped(),
      stored: asClass(StoredPrices).scoped(),
      prices: asClass(CachedPrices).scoped(),
      store: asClass(OrderStore).scoped(),
      handlers: asFunction((mailer, scope) => [new Confirmations(mailer, scope)]),
      orders: asClass(Orders).scoped(),
      controller: asClass(OrdersController).scoped(),
    })
    await app.register((await import('@fastify/awilix')).fastifyAwilixPlugin, { container })
    return inHandler(app, url, (db, scope, { diScope }) =>
      diScope.register({ db: asValue(db), scope: asValue(scope) }).resolve('controller'),
    )
  },
}
