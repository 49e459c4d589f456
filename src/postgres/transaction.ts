import { EventEmitter } from 'node:events'
import type { Pool, PoolClient } from 'pg'
import { clientReleased } from '../errors/postgres.js'
import { DONE } from '../util/promises.js'
import type { ConnectionPool } from './connection.js'
import { query, type Runner } from './statement.js'

/** An emitter's methods work without its constructor, which is slow. Data layers add listeners that nothing calls. */
function Emitter(): void {}
Emitter.prototype = EventEmitter.prototype

/**
 * The PostgreSQL transaction of a request, job or unit of work, and the usual key for it. It begins at its first
 * statement, commits if the work succeeds, and otherwise rolls back. It has the type of a `pg.Pool`, so that a data
 * layer takes it for one.
 *
 * A statement that fails also fails the work, even if you catch its error: use `savepoint` to go on. After the commit
 * or a failure, it refuses every statement with `FST_SCOPES_ENDED`.
 * @example
 * app.post('/notes', injected([Transaction], async (tx, request, reply) => {
 *   await tx.query('insert into notes (text) values ($1)', [request.body])
 *   reply.code(201)
 * }))
 */
export abstract class Transaction extends (Emitter as unknown as abstract new () => Pool) {
  /**
   * Runs `fn` in a savepoint, and gives its result. If `fn` throws, only its statements are undone, the promise
   * rejects, and the transaction can go on. Statements from outside `fn` wait until it has ended.
   * @example await tx.savepoint(() => tx.query('insert into tags values ($1)', ['tea'])).catch(ignoreDuplicate)
   */
  abstract savepoint<T>(fn: () => T): Promise<Awaited<T>>
}

/** One client from `connect()`. */
export interface Borrower extends Runner {
  release(destroy: boolean): void
}

/** Where a transaction's statements go: into a real transaction, or straight to the pool. */
export interface Executor extends Runner {
  borrow(): Borrower | Promise<Borrower>
  savepoint<T>(fn: () => T): Promise<Awaited<T>>
}

class Client extends (Emitter as unknown as typeof EventEmitter) {
  #borrower: Borrower | undefined
  readonly #name: string

  constructor(borrower: Borrower, name: string) {
    super()
    this.#borrower = borrower
    this.#name = name
  }

  query(given: unknown, second?: unknown, third?: unknown): unknown {
    return query(this.#borrower ?? { run: () => Promise.reject(clientReleased(this.#name)) }, given, second, third)
  }

  readonly release = (destroy?: unknown): void => {
    this.#borrower?.release(Boolean(destroy))
    this.#borrower = undefined
  }
}

type Connected = (error: Error | undefined, client: PoolClient | undefined, release: () => void) => void

/** Gives an executor the methods of a `pg.Pool`. */
export class TransactionPool extends Transaction {
  readonly #executor: Executor
  readonly #pool: ConnectionPool
  readonly #name: string

  static {
    // Drizzle takes a client of its own for a transaction only if this name has "Pool" in it, and minifiers rename.
    Object.defineProperty(TransactionPool, 'name', { value: 'TransactionPool' })
    for (const name of ['totalCount', 'idleCount', 'waitingCount', 'expiredCount', 'ending', 'ended', 'options']) {
      Object.defineProperty(TransactionPool.prototype, name, {
        get(this: TransactionPool): unknown {
          return #pool in this ? Reflect.get(this.#pool, name) : undefined
        },
      })
    }
  }

  constructor(executor: Executor, pool: ConnectionPool, name: string) {
    super()
    this.#executor = executor
    this.#pool = pool
    this.#name = name
  }

  // Each returns `never`, the one type that fits all of pg's overloads. Users see only those.

  override query(given: unknown, second?: unknown, third?: unknown): never {
    return query(this.#executor, given, second, third) as never
  }

  override connect(callback?: Connected): never {
    const borrowed = this.#executor.borrow()
    const connecting =
      borrowed instanceof Promise
        ? borrowed.then((borrower) => new Client(borrower, this.#name))
        : Promise.resolve(new Client(borrowed, this.#name))
    if (callback === undefined) return connecting as never
    connecting.then(
      (client) => callback(undefined, client as unknown as PoolClient, client.release),
      (error: Error) => callback(error, undefined, () => {}),
    )
    return undefined as never
  }

  /** A data layer ends its pool when it is disposed. The real pool is not this request's to end. */
  override end(callback?: () => void): never {
    return (callback === undefined ? DONE : void DONE.then(callback)) as never
  }

  savepoint<T>(fn: () => T): Promise<Awaited<T>> {
    return this.#executor.savepoint(fn)
  }
}
