import type { QueryResult } from 'pg'
import { controlRefused, noTransaction, workEnded } from '../errors/postgres.js'
import { ignore } from '../util/promises.js'
import { Connection, type ConnectionPool, isRefusal } from './connection.js'
import type { Settings } from './options.js'
import { type Statement, send } from './statement.js'
import type { Borrower, Executor } from './transaction.js'

/** Serves a route with `transaction: false`: each statement takes a connection and gives it back. */
export class NoTransaction implements Executor {
  /** The connections that only the application can give back: those of cursors, and of clients from `connect()`. */
  #lent: Set<Connection> | undefined = undefined
  #isClosed = false

  constructor(
    private readonly pool: ConnectionPool,
    private readonly settings: Settings,
    /** Has the scope call `close` when it ends. */
    private readonly closeAtEnd: (executor: NoTransaction) => void,
  ) {}

  async run(statement: Statement): Promise<QueryResult> {
    const { name, maxWait } = this.settings
    if (statement.effects.control !== undefined) throw controlRefused(name)
    const connection = await (statement.cursor === undefined ? Connection.take(this.pool, name, maxWait) : this.#lend())
    connection.isChanged = statement.effects.changesSession
    try {
      const result = await send(connection, statement)
      connection.release()
      return result
    } catch (error) {
      if (isRefusal(error)) void connection.releaseAfterRefusal(maxWait)
      else connection.destroy()
      throw error
    } finally {
      this.#lent?.delete(connection)
    }
  }

  /** A connection of its own, on which a data layer's transaction is a real one. */
  async borrow(): Promise<Borrower> {
    const connection = await this.#lend()
    let last: Promise<unknown> | undefined
    let running = 0
    let wasRefused = false
    let mayBeInTransaction = false
    const sendNext = async (statement: Statement): Promise<QueryResult> => {
      const { control, changesSession } = statement.effects
      try {
        if (this.#isClosed) throw workEnded(this.settings.name)
        connection.isChanged ||= changesSession
        mayBeInTransaction ||= control !== undefined
        const result = await send(connection, statement)
        if (control === 'commit' || control === 'rollback') mayBeInTransaction = false
        wasRefused = false
        return result
      } catch (error) {
        wasRefused = isRefusal(error)
        if (!wasRefused) connection.destroy()
        throw error
      } finally {
        running--
      }
    }
    const run = (statement: Statement): Promise<QueryResult> => {
      const answer = running++ === 0 ? sendNext(statement) : last?.catch(ignore).then(() => sendNext(statement))
      last = answer
      return answer as Promise<QueryResult>
    }
    const release = (destroy: boolean): void => {
      if (running > 0 && !destroy) return void last?.catch(ignore).then(() => release(false))
      this.#lent?.delete(connection)
      if (destroy || mayBeInTransaction) connection.destroy()
      else if (wasRefused) void connection.releaseAfterRefusal(this.settings.maxWait)
      else connection.release()
    }
    return { run, release }
  }

  savepoint(): Promise<never> {
    return Promise.reject(noTransaction(this.settings.name))
  }

  close(): void {
    this.#isClosed = true
    for (const connection of this.#lent ?? []) connection.destroy()
  }

  async #lend(): Promise<Connection> {
    const { name, maxWait } = this.settings
    try {
      if (this.#lent === undefined) this.closeAtEnd(this)
    } catch {
      throw workEnded(name)
    }
    this.#lent ??= new Set()
    const connection = await Connection.take(this.pool, name, maxWait)
    if (this.#isClosed) {
      connection.release()
      throw workEnded(name)
    }
    this.#lent.add(connection)
    return connection
  }
}
