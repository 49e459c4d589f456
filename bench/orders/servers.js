// The example's POST /orders, with the example's own classes, wired in three ways.
import Fastify from 'fastify'
import { CachedPrices, PriceCache, StoredPrices } from '../../example-app/dist/catalogue/prices.js'
import { Products } from '../../example-app/dist/catalogue/products.js'
import { Database } from '../../example-app/dist/database/database.js'
import { serverPool } from '../../example-app/dist/database/pools.js'
import { lendTransaction } from '../../example-app/dist/database/transaction.js'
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

/** Serves the route with the transaction in the handler. `controllerFor` is the wiring. */
function inHandler(app, url, controllerFor) {
  const database = new Database(serverPool(new URL(url), 10, app.log))
  return app.post('/orders', { schema }, async (request, reply) => {
    const later = []
    let order
    await lendTransaction(async (tx) => {
      order = await controllerFor(tx, { afterCommit: (fn) => later.push(fn) }, request).place(request, reply)
    }, database)
    for (const fn of later) fn()
    return order
  })
}

export const SERVERS = {
  hand(url) {
    const app = Fastify()
    const [cache, mailer] = [new PriceCache(), new Mailer(app.log)]
    return inHandler(app, url, (tx, scope) => {
      const products = new Products(tx)
      const prices = new CachedPrices(new StoredPrices(products), cache)
      const handlers = [new Confirmations(mailer, scope)]
      return new OrdersController(new Orders(new OrderStore(tx), products, prices, deliveries, handlers))
    })
  },

  async 'fastify-scopes'(url) {
    const { fastifyScopes } = await import('fastify-scopes')
    return Fastify().register(fastifyScopes, { module: orders, settings: { DATABASE_URL: url } })
  },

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
    return inHandler(app, url, (tx, scope, { diScope }) =>
      diScope.register({ tx: asValue(tx), scope: asValue(scope) }).resolve('controller'),
    )
  },
}
