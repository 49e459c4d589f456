import { bind, defineModule } from 'fastify-scopes'
import { catalogue } from '../catalogue/module.js'
import { database } from '../database/module.js'
import { OrdersController } from './controller.js'
import { ByCourier, ByPost, Delivery } from './delivery.js'
import { OrderStore } from './order-store.js'
import { Orders } from './orders.js'

export const orders = defineModule({
  name: 'orders',
  imports: [database, catalogue],
  binds: [
    bind(Orders).perRequest(),
    bind(OrderStore).perRequest(),
    bind(Delivery).toClass(ByPost).named('post').singleton(),
    bind(Delivery).toClass(ByCourier).named('courier').singleton(),
  ],
  exports: [Orders],
  controllers: [OrdersController],
})
