import { bind, defineModule } from 'fastify-scopes'
import { catalogue } from '../catalogue/module.js'
import { orders } from '../orders/module.js'
import { sessions, useSessions } from '../sessions/module.js'
import { Cart } from './cart.js'
import { CartController } from './controller.js'

export const cart = defineModule({
  name: 'cart',
  imports: [catalogue, orders, sessions],
  binds: [
    bind(Cart)
      .perSession()
      .persist({
        name: 'cart',
        version: 1,
        concurrent: 'queue',
        save: (cart) => cart.state,
        load: (cart, state) => {
          cart.state = state
        },
      }),
  ],
  controllers: [CartController],
  setup: useSessions,
})
