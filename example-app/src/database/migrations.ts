import { type Migration, Migrator, sql } from 'kysely'
import type { Database } from './database.js'

const statements = (...list: string[]): Migration => ({
  async up(db): Promise<void> {
    for (const statement of list) await sql.raw(statement).execute(db)
  },
})

// These run in order of name. Add new ones at the end, and never change one that has been released.
const migrations: Record<string, Migration> = {
  '001-catalogue': statements(
    `create table products (
      sku text primary key,
      name text not null,
      price integer not null check (price >= 0),
      stock integer not null check (stock >= 0)
    )`,
    `insert into products values ('kettle', 'Kettle', 3500, 20), ('mug', 'Mug', 800, 200), ('tea', 'Tea', 450, 500)`,
  ),
  '002-orders': statements(
    `create table orders (
      id integer generated always as identity primary key,
      customer text not null,
      delivery text not null,
      total integer not null,
      cart uuid unique
    )`,
    `create table order_lines (
      order_id integer not null references orders,
      sku text not null references products,
      quantity integer not null check (quantity > 0),
      price integer not null,
      primary key (order_id, sku)
    )`,
  ),
  '003-invoices': statements(
    `create table invoices (
      id integer generated always as identity primary key,
      order_id integer not null unique references orders,
      customer text not null,
      amount integer not null
    )`,
    'create index on invoices (customer)',
  ),
}

/** Kysely takes a lock for this, so several processes may start at once. */
export async function migrate(db: Database): Promise<void> {
  const { error } = await new Migrator({ db, provider: { getMigrations: async () => migrations } }).migrateToLatest()
  if (error !== undefined) throw error
}
