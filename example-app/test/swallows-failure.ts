import { bind } from 'fastify-scopes'
import { sql } from 'kysely'
import { Queries } from '../dist/database/database.js'
import { Handles, OrderPlaced } from '../dist/orders/events.js'

/** The last handler of an order runs a statement that fails, and carries on. */
export const swallowsFailure = bind(Handles.of(OrderPlaced))
  .toFactory([Queries], (db) => ({ handle: () => sql`select 1 / 0`.execute(db).catch(() => {}) }))
  .append()
