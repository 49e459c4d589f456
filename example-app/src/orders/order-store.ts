import { Injectable } from 'fastify-scopes'
import { Transaction } from '../database/transaction.js'
import { Refusal } from '../errors.js'
import type { Order } from './schemas.js'

@Injectable()
export class OrderStore {
  constructor(private readonly tx: Transaction) {}

  async add({ lines, ...order }: Omit<Order, 'id'>, cart: string | null): Promise<number> {
    const { db } = this.tx
    const added = await db
      .insertInto('orders')
      .values({ ...order, cart })
      .onConflict((conflict) => conflict.column('cart').doNothing())
      .returning('id')
      .executeTakeFirst()
    if (added === undefined) throw new Refusal(409, 'This cart has been ordered already. Empty it to start again.')
    await db
      .insertInto('order_lines')
      .values(lines.map((line) => ({ ...line, order_id: added.id })))
      .execute()
    return added.id
  }

  async find(id: number): Promise<Order | undefined> {
    const { db } = this.tx
    const order = await db.selectFrom('orders').selectAll().where('id', '=', id).executeTakeFirst()
    if (order === undefined) return undefined
    const lines = await db.selectFrom('order_lines').selectAll().where('order_id', '=', id).orderBy('sku').execute()
    return { ...order, lines }
  }
}
