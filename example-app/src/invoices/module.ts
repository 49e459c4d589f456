import { bind, defineModule } from 'fastify-scopes'
import { database } from '../database/module.js'
import { Handles, OrderPlaced } from '../orders/events.js'
import { InvoicesController } from './controller.js'
import { Invoices } from './invoices.js'

export const invoices = defineModule({
  name: 'invoices',
  imports: [database],
  binds: [bind(Invoices).perRequest(), bind(Handles.of(OrderPlaced)).toAlias(Invoices).append()],
  controllers: [InvoicesController],
})
