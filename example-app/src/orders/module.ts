import { bind, defineModule } from 'fastify-scopes'
import { catalogue } from '../catalogue/module.js'
import { database } from '../database/module.js'
import { Confirmations, Mailer } from './confirmations.js'
import { OrdersController } from './controller.js'
import { ByCourier, ByPost, Delivery } from './delivery.js'
import { Handles, OrderPlaced } from './events.js'
import { OrderStore } from './order-store.js'
import { Orders } from './orders.js'

export const orders = defineModule({
  name: 'orders',
  imports: [database, catalogue],
  binds: [
    bind(Orders).perRequest(),
    bind(OrderStore).perRequest(),
    bind(Mailer).singleton(),
    bind(Handles.of(OrderPlaced)).toClass(Confirmations).append(),
    bind(Delivery).toClass(ByPost).named('post').singleton(),
    bind(Delivery).toClass(ByCourier).named('courier').singleton(),
  ],
  exports: [Orders],
  controllers: [OrdersController],
})
