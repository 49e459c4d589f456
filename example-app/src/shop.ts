import { asInteger, asText, bind, defineModule, routeModule, setting, token } from 'fastify-scopes'
import { cart } from './cart/module.js'
import { catalogue } from './catalogue/module.js'
import { refuseWrongTypes } from './coercion.js'
import { database } from './database/module.js'
import { answerError } from './errors.js'
import { HealthController } from './health.js'
import { invoices } from './invoices/module.js'
import { orders } from './orders/module.js'
import { sessions } from './sessions/module.js'
import { staff } from './staff/module.js'

export const Address = token<{ port: number; host: string }>('Address')

export default defineModule({
  name: 'shop',
  imports: [database, catalogue, orders, sessions, cart, staff],
  binds: [
    bind(Address)
      .toFactory(
        [setting('PORT', asInteger, { default: 3000 }), setting('HOST', asText, { default: 'localhost' })],
        (port, host) => ({ port, host }),
      )
      .singleton(),
  ],
  // `main.ts`, `app.ts` and `useSessions` take these from `app.container`.
  exports: [Address, sessions],
  controllers: [HealthController],
  routes: [routeModule('/customers/:customer/invoices', invoices)],
  setup: (app) => app.setErrorHandler(answerError).addHook('preValidation', refuseWrongTypes),
})
