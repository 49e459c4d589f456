import { all, Inject, Injectable, keyed } from 'fastify-scopes'
import { Prices } from '../catalogue/prices.js'
import { Products } from '../catalogue/products.js'
import { Refusal } from '../errors.js'
import { Delivery } from './delivery.js'
import { type Handler, Handles, OrderPlaced } from './events.js'
import { OrderStore } from './order-store.js'
import type { NewOrder, Order } from './schemas.js'

@Injectable()
export class Orders {
  constructor(
    private readonly store: OrderStore,
    private readonly products: Products,
    private readonly prices: Prices,
    @Inject(keyed(Delivery)) private readonly deliveries: ReadonlyMap<string, Delivery>,
    @Inject(all(Handles.of(OrderPlaced))) private readonly handlers: Handler<OrderPlaced>[],
  ) {}

  /** `cart` names the cart that the order comes from, which can be ordered only once. */
  async place({ customer, delivery = 'post', lines: wanted }: NewOrder, cart: string | null = null): Promise<Order> {
    const method = this.deliveries.get(delivery)
    if (method === undefined)
      throw new Refusal(422, `delivery must be one of: ${[...this.deliveries.keys()].join(', ')}.`)

    const lines: Order['lines'] = []
    // All orders lock their products in the same order, so that none can deadlock.
    for (const sku of [...new Set(wanted.map((line) => line.sku))].sort()) {
      const quantity = wanted.reduce((sum, line) => sum + (line.sku === sku ? line.quantity : 0), 0)
      lines.push({ sku, quantity, price: await this.prices.of(sku) })
      await this.products.take(sku, quantity)
    }
    const subtotal = lines.reduce((sum, line) => sum + line.price * line.quantity, 0)
    const order = { customer, delivery, total: subtotal + method.fee(subtotal), lines }
    const id = await this.store.add(order, cart)
    for (const handler of this.handlers) await handler.handle(new OrderPlaced(id, customer, order.total))
    return { id, ...order }
  }

  async get(id: number): Promise<Order> {
    const order = await this.store.find(id)
    if (order === undefined) throw new Refusal(404, `There is no order ${id}.`)
    return order
  }
}
