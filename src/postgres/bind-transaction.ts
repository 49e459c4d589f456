import { badOption } from '../errors/postgres.js'
import {
  type AnyBinding,
  APP,
  bind,
  decorate,
  factory,
  type Key,
  LOGGER,
  optional,
  REQUEST,
  SCOPE,
  token,
} from '../index.js'
import { type ConnectionPool, watchPool } from './connection.js'
import { NoTransaction } from './no-transaction.js'
import { checkRoutes, routeSettings, settingsOf, type TransactionOptions } from './options.js'
import { ScopeTransaction } from './scope-transaction.js'
import { type Transaction, TransactionPool } from './transaction.js'

/** An instance that has the scope's callbacks, for something that was made before it. */
interface Holder<T> {
  held?: T
}

function checkKey(key: Key, position: string): void {
  if (typeof key?.name !== 'string') throw badOption(`The ${position} of bindTransaction()`, 'a class or a token')
}

/**
 * Binds `key` to a PostgreSQL transaction for each request, job and unit of work, on a connection from the pool that
 * `poolKey` gives. List the result in a module's `binds`.
 * @example bindTransaction(Transaction, pg.Pool, { isolation: 'serializable' })
 */
export function bindTransaction(
  key: Key<Transaction>,
  poolKey: Key<ConnectionPool>,
  options: TransactionOptions = {},
): readonly AnyBinding[] {
  checkKey(key, 'first argument')
  checkKey(poolKey, 'second argument')
  const { name } = key
  const settings = settingsOf(name, options)
  // These are made only when they are needed, so a request that sends no statement has nothing to commit.
  const Open = token<Holder<ScopeTransaction>>(`${name} (open)`)
  const Lent = token<Holder<NoTransaction>>(`${name} (lent connections)`)
  return [
    bind(key)
      .toFactory(
        [poolKey, SCOPE, optional(REQUEST), LOGGER, factory(Open), factory(Lent)],
        (pool, scope, request, log, open, lent) => {
          if (typeof pool?.connect !== 'function') throw badOption(`The pool of ${name}`, 'a pg.Pool, or one like it')
          const forRoute = routeSettings(settings, request)
          // A unit of work promises to be atomic, so it has a transaction even where its route has none.
          const executor =
            forRoute === false && request?.scope === scope
              ? new NoTransaction(pool, settings, (held) => Object.assign(lent(), { held }))
              : new ScopeTransaction(pool, forRoute || settings, scope, log, (held) => Object.assign(open(), { held }))
          return new TransactionPool(executor, pool, name)
        },
      )
      .perRequest(),
    bind(Open)
      .toFactory([], () => ({}))
      .transient()
      .onCommit(({ held }) => held?.commit())
      .onRollback(({ held }) => held?.rollBack()),
    bind(Lent)
      .toFactory([], () => ({}))
      .onDestroy(({ held }) => held?.close()),
    // The pool may be used, and lose a connection, before any request comes.
    decorate(poolKey).toFactory([poolKey, optional(APP), LOGGER], (pool, app, log) => watchPool(pool, app?.log ?? log)),
    bind(token(`${name} (route check)`))
      .toFactory([optional(APP)], (app) => checkRoutes(app) ?? null)
      .singleton(),
  ]
}
