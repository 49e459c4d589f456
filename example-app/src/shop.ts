import { defineModule, routeModule } from 'fastify-scopes'
import { cart } from './cart/module.js'
import { catalogue } from './catalogue/module.js'
import { database } from './database/module.js'
import { answerError } from './errors.js'
import { HealthController } from './health.js'
import { invoices } from './invoices/module.js'
import { orders } from './orders/module.js'

export default defineModule({
  name: 'shop',
  imports: [database, catalogue, orders, cart],
  controllers: [HealthController],
  routes: [routeModule('/customers/:customer/invoices', invoices)],
  setup: (app) => app.setErrorHandler(answerError),
})
