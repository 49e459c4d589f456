import type { TypeBoxTypeProvider } from '@fastify/type-provider-typebox'
import type { FastifyReply } from 'fastify'
import { Controller, Delete, Get, Inject, lazyAsync, Post, type RouteRequest } from 'fastify-scopes'
import Type from 'typebox'
import { Prices } from '../catalogue/prices.js'
import { Refusal } from '../errors.js'
import { Orders } from '../orders/orders.js'
import { Buyer, Order } from '../orders/schemas.js'
import { Line } from '../schemas.js'
import { Cart, type CartState } from './cart.js'

const show = { tags: ['cart'], response: { 200: Type.Object({ lines: Type.Array(Line) }) } }
const add = { ...show, body: Line }
const checkout = { tags: ['cart'], body: Buyer, response: { 201: Order } }

@Controller('/cart')
export class CartController {
  // Lazy, so that looking at the cart opens no transaction.
  constructor(
    private readonly cart: Cart,
    @Inject(lazyAsync(Prices)) private readonly prices: () => Promise<Prices>,
    @Inject(lazyAsync(Orders)) private readonly orders: () => Promise<Orders>,
  ) {}

  @Get('/', { schema: show })
  show(): CartState {
    return this.cart.state
  }

  @Post('/items', { schema: add })
  async add({ body }: RouteRequest<typeof add, TypeBoxTypeProvider>): Promise<CartState> {
    // Asking its price refuses a product that does not exist.
    await (await this.prices()).of(body.sku)
    this.cart.add(body)
    return this.cart.state
  }

  @Delete('/', { schema: show })
  empty(): CartState {
    this.cart.empty()
    return this.cart.state
  }

  @Post('/checkout', { schema: checkout })
  async checkout({ body }: RouteRequest<typeof checkout, TypeBoxTypeProvider>, reply: FastifyReply): Promise<Order> {
    const { id, lines } = this.cart.state
    if (lines.length === 0) throw new Refusal(422, 'The cart is empty.')
    const order = await (await this.orders()).place({ ...body, lines: [...lines] }, id)
    this.cart.empty()
    reply.code(201)
    return order
  }
}
