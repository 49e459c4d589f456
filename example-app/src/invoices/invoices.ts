import { Injectable } from 'fastify-scopes'
import { Queries } from '../database/database.js'
import type { Handler, OrderPlaced } from '../orders/events.js'

export interface Invoice {
  readonly id: number
  readonly orderId: number
  readonly amount: number
}

const COLUMNS = ['id', 'order_id as orderId', 'amount'] as const

@Injectable()
export class Invoices implements Handler<OrderPlaced> {
  constructor(private readonly db: Queries) {}

  async handle({ orderId, customer, total }: OrderPlaced): Promise<void> {
    await this.db.insertInto('invoices').values({ order_id: orderId, customer, amount: total }).execute()
  }

  list(customer: string, after: number, limit: number): Promise<Invoice[]> {
    const own = this.db.selectFrom('invoices').select(COLUMNS).where('customer', '=', customer)
    return own.where('id', '>', after).orderBy('id').limit(limit).execute()
  }

  find(customer: string, id: number): Promise<Invoice | undefined> {
    return this.db
      .selectFrom('invoices')
      .select(COLUMNS)
      .where('customer', '=', customer)
      .where('id', '=', id)
      .executeTakeFirst()
  }
}
