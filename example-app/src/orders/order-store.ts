import { Injectable } from 'fastify-scopes'
import { Queries } from '../database/database.js'
import { Refusal } from '../errors.js'
import type { Order } from './schemas.js'

@Injectable()
export class OrderStore {
  constructor(private readonly db: Queries) {}

  async add({ lines, ...order }: Omit<Order, 'id'>, cart: string | null): Promise<number> {
    const added = await this.db
      .insertInto('orders')
      .values({ ...order, cart })
      .onConflict((conflict) => conflict.column('cart').doNothing())
      .returning('id')
      .executeTakeFirst()
    if (added === undefined) throw new Refusal(409, 'This cart has been ordered already. Empty it to start again.')
    await this.db
      .insertInto('order_lines')
      .values(lines.map((line) => ({ ...line, order_id: added.id })))
      .execute()
    return added.id
  }

  async find(id: number): Promise<Order | undefined> {
    const order = await this.db.selectFrom('orders').selectAll().where('id', '=', id).executeTakeFirst()
    if (order === undefined) return undefined
    const lines = await this.db
      .selectFrom('order_lines')
      .selectAll()
      .where('order_id', '=', id)
      .orderBy('sku')
      .execute()
    return { ...order, lines }
  }
}
