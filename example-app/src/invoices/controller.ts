import type { TypeBoxTypeProvider } from '@fastify/type-provider-typebox'
import { Controller, Get, type RouteRequest } from 'fastify-scopes'
import Type from 'typebox'
import { Refusal } from '../errors.js'
import { Id, refusals, UserName } from '../schemas.js'
import { type Invoice, Invoices } from './invoices.js'

const InvoiceBody = Type.Object({ id: Id, orderId: Id, amount: Type.Integer({ description: 'In cents' }) })
const tags = ['invoices']
// `customer` comes from the prefix that the module is mounted below.
const list = {
  tags,
  params: Type.Object({ customer: UserName }),
  querystring: Type.Object({ after: Type.Optional(Id) }),
  response: { 200: Type.Array(InvoiceBody, { description: 'Up to 100 invoices, by id' }), ...refusals() },
}
const show = {
  tags,
  params: Type.Object({ customer: UserName, id: Id }),
  response: { 200: InvoiceBody, ...refusals({ 404: 'The customer has no such invoice' }) },
}

/** Every route here only reads, so none takes a transaction. */
@Controller('', { config: { transaction: false } })
export class InvoicesController {
  constructor(private readonly invoices: Invoices) {}

  @Get('/', { schema: list })
  list({ params, query }: RouteRequest<typeof list, TypeBoxTypeProvider>): Promise<Invoice[]> {
    return this.invoices.list(params.customer, query.after ?? 0, 100)
  }

  @Get('/:id', { schema: show })
  async show({ params }: RouteRequest<typeof show, TypeBoxTypeProvider>): Promise<Invoice> {
    const invoice = await this.invoices.find(params.customer, params.id)
    if (invoice === undefined) throw new Refusal(404, `${params.customer} has no invoice ${params.id}.`)
    return invoice
  }
}
