import { type Generated, Kysely, PostgresDialect, type PostgresPool } from 'kysely'

export interface Tables {
  products: { sku: string; name: string; price: number; stock: number }
  orders: { id: Generated<number>; customer: string; delivery: string; total: number; cart: string | null }
  order_lines: { order_id: number; sku: string; quantity: number; price: number }
  invoices: { id: Generated<number>; order_id: number; customer: string; amount: number }
}

export class Database extends Kysely<Tables> {
  constructor(pool: PostgresPool) {
    super({ dialect: new PostgresDialect({ pool }) })
  }
}
