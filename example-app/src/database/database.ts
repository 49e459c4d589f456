import { Transaction } from 'fastify-scopes/postgres'
import { type Generated, Kysely, PostgresDialect, type PostgresPool, PostgresQueryCompiler } from 'kysely'

export interface Tables {
  products: { sku: string; name: string; price: number; stock: number }
  orders: { id: Generated<number>; customer: string; delivery: string; total: number; cart: string | null }
  order_lines: { order_id: number; sku: string; quantity: number; price: number }
  invoices: { id: Generated<number>; order_id: number; customer: string; amount: number }
}

/** Queries that belong to no request: migrations and the health check. It owns the pool. */
export class Database extends Kysely<Tables> {
  constructor(readonly pool: PostgresPool) {
    super({ dialect: new PostgresDialect({ pool }) })
  }
}

/** Making a compiler costs more than all else in a `Kysely`, and it keeps nothing between queries. */
const compiler = new PostgresQueryCompiler()

class SharedCompilerDialect extends PostgresDialect {
  override createQueryCompiler(): PostgresQueryCompiler {
    return compiler
  }
}

/** Queries in the one transaction that all of a request's repositories share. */
export class Queries extends Kysely<Tables> {
  static inject = [Transaction] as const

  constructor(tx: Transaction) {
    super({ dialect: new SharedCompilerDialect({ pool: tx }) })
  }
}
