import { asInteger, asText, asUrl, bind, defineModule, moduleHook, optional, setting, token } from 'fastify-scopes'
import { bindTransaction, type ConnectionPool, Transaction } from 'fastify-scopes/postgres'
import { Database, Queries } from './database.js'
import { migrate } from './migrations.js'
import { embeddedPool, serverPool } from './pools.js'

const Pool = token<ConnectionPool>('Pool')

export const database = defineModule({
  name: 'database',
  binds: [
    bind(Database)
      .toAsyncFactory(
        [
          optional(setting('DATABASE_URL', asUrl)),
          setting('DATABASE_POOL', asInteger, { default: 10 }),
          setting('DATA_DIR', asText, { default: '.data/shop' }),
        ],
        async (url, size, folder) => new Database(url ? serverPool(url, size) : await embeddedPool(folder)),
      )
      .singleton()
      .onDestroy((db) => db.destroy()),
    bind(Pool)
      .toFactory([Database], ({ pool }) => pool)
      .singleton(),
    bindTransaction(Transaction, Pool),
    // It holds nothing of its own, so there is nothing to dispose.
    bind(Queries).perRequest().external(),
  ],
  exports: [Database, Queries],
  onStart: moduleHook([Database], migrate),
})
