import { bind } from 'fastify-scopes'
import { sql } from 'kysely'
import { Transaction } from '../dist/database/transaction.js'
import { Handles, OrderPlaced } from '../dist/orders/events.js'

/** The last handler of an order runs a statement that fails, and carries on. */
export const swallowsFailure = bind(Handles.of(OrderPlaced))
  .toFactory([Transaction], ({ db }) => ({ handle: () => sql`select 1 / 0`.execute(db).catch(() => {}) }))
  .append()
