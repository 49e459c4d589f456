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

interface PrivateKeys {
  /** This and `Lent` are made only when needed, so a request that sends no statement has nothing to commit. */
  readonly Open: Key<Holder<ScopeTransaction>>
  readonly Lent: Key<Holder<NoTransaction>>
  readonly RouteCheck: Key<true>
}

/** Each call for one key uses the same ones, so that its result can stand in `overrides`. */
const privateKeys = new WeakMap<Key, PrivateKeys>()

function privateKeysOf(key: Key): PrivateKeys {
  const keys = privateKeys.get(key) ?? {
    Open: token(`${key.name} (open)`),
    Lent: token(`${key.name} (lent connections)`),
    RouteCheck: token(`${key.name} (route check)`),
  }
  privateKeys.set(key, keys)
  return keys
}

function checkKey(key: Key, position: string): void {
  if (typeof key?.name !== 'string') throw badOption(`The ${position} of bindTransaction()`, 'a class or a token')
}

/**
 * Binds `key` to one PostgreSQL transaction for each request, job and unit of work. Its connection comes from the pool
 * that `poolKey` gives. List the result in a module's `binds`.
 *
 * A success is sent only after `COMMIT` has succeeded, and an error means that nothing of the transaction is stored.
 * The one exception is `FST_SCOPES_COMMIT_UNKNOWN`, when the connection is lost and PostgreSQL cannot say which it was.
 * @example
 * const pool = bind(pg.Pool).toFactory([], () => new pg.Pool()).singleton().onDestroy((pool) => pool.end())
 * defineModule({ name: 'database', binds: [pool, bindTransaction(Transaction, pg.Pool)], exports: [Transaction] })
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
  const { Open, Lent, RouteCheck } = privateKeysOf(key)
  return [
    bind(key)
      .toFactory(
        [poolKey, SCOPE, optional(REQUEST), LOGGER, factory(Open), factory(Lent), RouteCheck],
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
      .ifMissing()
      .onCommit(({ held }) => held?.commit())
      .onRollback(({ held }) => held?.rollBack()),
    bind(Lent)
      .toFactory([], () => ({}))
      .ifMissing()
      .onDestroy(({ held }) => held?.close()),
    // The pool may be used, and lose a connection, before any request comes.
    decorate(poolKey).toFactory([poolKey, optional(APP), LOGGER], (pool, app, log) => watchPool(pool, app?.log ?? log)),
    bind(RouteCheck)
      .toFactory([optional(APP)], checkRoutes)
      .singleton()
      .ifMissing(),
  ]
}
