import type { TypeBoxTypeProvider } from '@fastify/type-provider-typebox'
import type { FastifyReply } from 'fastify'
import { Controller, Delete, Get, Post, type RouteRequest } from 'fastify-scopes'
import Type from 'typebox'
import { Prices } from '../catalogue/prices.js'
import { Refusal } from '../errors.js'
import { Orders } from '../orders/orders.js'
import { Buyer, Order } from '../orders/schemas.js'
import { Line, refusals } from '../schemas.js'
import { Cart, type CartState } from './cart.js'

const Lines = Type.Object({ lines: Type.Array(Line) })
const show = { response: { 200: Lines, ...refusals() } }
const add = {
  body: Line,
  response: { 200: Lines, ...refusals({ 422: 'The product does not exist, or the cart is full' }) },
}
const checkout = {
  body: Buyer,
  response: {
    201: Order,
    ...refusals({
      409: 'A product is out of stock, or the cart has been ordered already',
      422: 'The cart is empty, or the delivery method does not exist',
    }),
  },
}

/** Only the routes that need the database inject it, so looking at the cart builds no repository. */
@Controller('/cart', { schema: { tags: ['cart'] } })
export class CartController {
  constructor(private readonly cart: Cart) {}

  @Get('/', { schema: show })
  show(): CartState {
    return this.cart.state
  }

  @Post('/items', { schema: add, inject: [Prices], config: { transaction: false } })
  async add(
    { body }: RouteRequest<typeof add, TypeBoxTypeProvider>,
    _reply: FastifyReply,
    prices: Prices,
  ): Promise<CartState> {
    // Asking its price refuses a product that does not exist.
    await prices.of(body.sku)
    this.cart.add(body)
    return this.cart.state
  }

  @Delete('/', { schema: show })
  empty(): CartState {
    this.cart.empty()
    return this.cart.state
  }

  @Post('/checkout', { schema: checkout, inject: [Orders] })
  async checkout(
    { body }: RouteRequest<typeof checkout, TypeBoxTypeProvider>,
    reply: FastifyReply,
    orders: Orders,
  ): Promise<Order> {
    const { id, lines } = this.cart.state
    if (lines.length === 0) throw new Refusal(422, 'The cart is empty.')
    const order = await orders.place({ ...body, lines: [...lines] }, id)
    this.cart.empty()
    reply.code(201)
    return order
  }
}
