import type { Kysely } from 'kysely'
import type { Database, Tables } from './database.js'

/** The one transaction that all of a request's repositories share. */
export class Transaction {
  private constructor(
    readonly db: Kysely<Tables>,
    readonly commit: () => Promise<void>,
    readonly rollback: () => Promise<void>,
  ) {}

  /** Holds Kysely's callback open, which leaves Kysely to give the connection back however things end. */
  static begin(database: Database): Promise<Transaction> {
    return new Promise((opened, failed) => {
      const hold = (db: Kysely<Tables>): Promise<void> =>
        new Promise((accept, reject) => {
          const commit = (): Promise<void> => {
            accept()
            return over
          }
          const rollback = (): Promise<void> => {
            reject(new Error('rolled back'))
            return over.catch(() => {})
          }
          opened(new Transaction(db, commit, rollback))
        })
      const over = database.transaction().execute(hold)
      over.catch(failed)
    })
  }
}
