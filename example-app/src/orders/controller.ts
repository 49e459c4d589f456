import type { TypeBoxTypeProvider } from '@fastify/type-provider-typebox'
import type { FastifyReply } from 'fastify'
import { Controller, Get, Post, type RouteRequest } from 'fastify-scopes'
import Type from 'typebox'
import { Id, refusals } from '../schemas.js'
import { Orders } from './orders.js'
import { NewOrder, Order } from './schemas.js'

const tags = ['orders']
const place = {
  tags,
  body: NewOrder,
  response: {
    201: Order,
    ...refusals({ 409: 'A product is out of stock', 422: 'A product or the delivery method does not exist' }),
  },
}
const show = {
  tags,
  params: Type.Object({ id: Id }),
  response: { 200: Order, ...refusals({ 404: 'There is no such order' }) },
}

@Controller('/orders')
export class OrdersController {
  constructor(private readonly orders: Orders) {}

  @Post('/', { schema: place })
  place(request: RouteRequest<typeof place, TypeBoxTypeProvider>, reply: FastifyReply): Promise<Order> {
    reply.code(201)
    return this.orders.place(request.body)
  }

  @Get('/:id', { schema: show, config: { transaction: false } })
  show(request: RouteRequest<typeof show, TypeBoxTypeProvider>): Promise<Order> {
    return this.orders.get(request.params.id)
  }
}
