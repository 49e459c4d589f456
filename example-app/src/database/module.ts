import { asInteger, asText, asUrl, bind, defineModule, LOGGER, moduleHook, optional, setting } from 'fastify-scopes'
import { Database } from './database.js'
import { migrate } from './migrations.js'
import { embeddedPool, serverPool } from './pools.js'
import { lendTransaction, Transaction } from './transaction.js'

export const database = defineModule({
  name: 'database',
  binds: [
    bind(Database)
      .toAsyncFactory(
        [
          optional(setting('DATABASE_URL', asUrl)),
          setting('DATABASE_POOL', asInteger, { default: 10 }),
          setting('DATA_DIR', asText, { default: '.data/shop' }),
          LOGGER,
        ],
        async (url, size, folder, log) => new Database(url ? serverPool(url, size, log) : await embeddedPool(folder)),
      )
      .singleton()
      .onDestroy((db) => db.destroy()),
    bind(Transaction).toResource([Database], lendTransaction).perRequest(),
  ],
  exports: [Database, Transaction],
  onStart: moduleHook([Database], migrate),
})
