import { Injectable } from 'fastify-scopes'
import { Transaction } from '../database/transaction.js'
import type { Handler, OrderPlaced } from '../orders/events.js'

export interface Invoice {
  readonly id: number
  readonly orderId: number
  readonly amount: number
}

const COLUMNS = ['id', 'order_id as orderId', 'amount'] as const

@Injectable()
export class Invoices implements Handler<OrderPlaced> {
  constructor(private readonly tx: Transaction) {}

  async handle({ orderId, customer, total }: OrderPlaced): Promise<void> {
    await this.tx.db.insertInto('invoices').values({ order_id: orderId, customer, amount: total }).execute()
  }

  list(customer: string, after: number, limit: number): Promise<Invoice[]> {
    const own = this.tx.db.selectFrom('invoices').select(COLUMNS).where('customer', '=', customer)
    return own.where('id', '>', after).orderBy('id').limit(limit).execute()
  }

  find(customer: string, id: number): Promise<Invoice | undefined> {
    return this.tx.db
      .selectFrom('invoices')
      .select(COLUMNS)
      .where('customer', '=', customer)
      .where('id', '=', id)
      .executeTakeFirst()
  }
}
