import { Injectable } from 'fastify-scopes'
import { Queries, type Tables } from '../database/database.js'
import { Refusal } from '../errors.js'

export type Product = Tables['products']

@Injectable()
export class Products {
  constructor(private readonly db: Queries) {}

  list(after: string, limit: number): Promise<Product[]> {
    return this.db.selectFrom('products').selectAll().where('sku', '>', after).orderBy('sku').limit(limit).execute()
  }

  find(sku: string): Promise<Product | undefined> {
    return this.db.selectFrom('products').selectAll().where('sku', '=', sku).executeTakeFirst()
  }

  async add({ sku, name, price, stock }: Product): Promise<Product> {
    const added = await this.db
      .insertInto('products')
      .values({ sku, name, price, stock })
      .onConflict((conflict) => conflict.doNothing())
      .returningAll()
      .executeTakeFirst()
    if (added === undefined) throw new Refusal(409, `The product ${sku} exists already.`)
    return added
  }

  async restock(sku: string, quantity: number): Promise<number> {
    const product = await this.db
      .updateTable('products')
      .set((row) => ({ stock: row('stock', '+', quantity) }))
      .where('sku', '=', sku)
      .returning('stock')
      .executeTakeFirst()
    if (product === undefined) throw new Refusal(422, `There is no product ${sku}.`)
    return product.stock
  }

  /** Checks and takes in one statement, so that concurrent orders cannot oversell. */
  async take(sku: string, quantity: number): Promise<void> {
    const taken = await this.db
      .updateTable('products')
      .set((row) => ({ stock: row('stock', '-', quantity) }))
      .where('sku', '=', sku)
      .where('stock', '>=', quantity)
      .returning('sku')
      .executeTakeFirst()
    if (taken === undefined) throw new Refusal(409, `There is not enough ${sku} in stock.`)
  }
}
