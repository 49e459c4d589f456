import { type Kysely, sql } from 'kysely'
import type { Database, Tables } from './database.js'

/** The one transaction that all of a request's repositories share. */
export class Transaction {
  constructor(readonly db: Kysely<Tables>) {}
}

/** `use` settles when the request commits or rolls back, and Kysely then does the same. */
export function lendTransaction(use: (tx: Transaction) => Promise<void>, database: Database): Promise<void> {
  return database.transaction().execute(async (db) => {
    await use(new Transaction(db))
    // After a failed statement PostgreSQL turns COMMIT into ROLLBACK without an error. Any other statement fails.
    await sql`select 1`.execute(db)
  })
}
