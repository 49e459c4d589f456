import type { FastifyBaseLogger } from 'fastify'
import type { QueryResult } from 'pg'
import {
  ANSWER_FOUND,
  commitUnknown,
  connectionLost,
  databaseBusy,
  escapedTransaction,
  statementFailed,
} from '../errors/postgres.js'
import { ignore } from '../util/promises.js'
import { ASSIGN_ID, ID_IF_ASSIGNED, idOf, lookUp, type TransactionId } from './commit-lookup.js'
import { Connection, type ConnectionPool, isRefusal } from './connection.js'
import type { Settings } from './options.js'
import { type Statement, send } from './statement.js'

const IN_FAILED_TRANSACTION = '25P02'

function beginText({ isolation, readOnly }: Settings): string {
  const level = isolation === undefined ? '' : ` ISOLATION LEVEL ${isolation.toUpperCase()}`
  return `BEGIN${level}${readOnly === undefined ? '' : readOnly ? ' READ ONLY' : ' READ WRITE'}`
}

/** A transaction on one connection, from BEGIN to its outcome. Its caller sends one statement at a time. */
export class ServerTransaction {
  #connection: Connection | undefined = undefined
  /** Why it can never commit. Once this is set, it holds no connection. */
  #failure: { readonly error: unknown } | undefined = undefined
  /** The error that PostgreSQL holds against it, until it rolls back to a savepoint. */
  #refusal: Error | undefined = undefined
  #id: TransactionId | undefined = undefined
  #writes = false
  #isReadOnly: boolean

  constructor(
    private readonly pool: ConnectionPool,
    private readonly settings: Settings,
    private readonly log: FastifyBaseLogger,
  ) {
    this.#isReadOnly = settings.readOnly === true
  }

  get hasConnection(): boolean {
    return this.#connection !== undefined
  }

  get refusal(): Error | undefined {
    return this.#refusal
  }

  /** Gives it up without a word to the server. Its later statements, and its commit, reject with `error`. */
  abandon(error: unknown): void {
    this.#failure ??= { error }
    this.#connection?.destroy()
    this.#connection = undefined
  }

  run(statement: Statement): Promise<QueryResult> {
    if (this.#failure !== undefined) return Promise.reject(this.#failure.error)
    const connection = this.#connection
    return connection === undefined ? this.#begin(statement) : this.#send(connection, statement)
  }

  async #begin(statement: Statement): Promise<QueryResult> {
    const { name, maxWait } = this.settings
    let connection: Connection
    try {
      connection = await Connection.take(this.pool, name, maxWait)
      if (this.#failure !== undefined) {
        connection.release()
        throw this.#failure.error
      }
      this.#connection = connection
      if (!connection.pipelines || statement.cursor !== undefined) {
        // Learning the id here saves the round trip that would ask for it before COMMIT.
        const asksId = statement.effects.writes && connection.takesSeveralStatements
        const text = asksId ? `${beginText(this.settings)}; ${ASSIGN_ID}` : beginText(this.settings)
        const answer = await this.#begun(connection, connection.send(text))
        if (asksId) this.#id = idOf(answer)
      }
    } catch (error) {
      this.abandon(error)
      throw this.#failure?.error
    }
    if (connection.pipelines && statement.cursor === undefined) return this.#beginPipelined(connection, statement)
    return this.run(statement)
  }

  /** Behind a pooler, it is BEGIN that waits for a connection to the server. */
  #begun(connection: Connection, answer: Promise<QueryResult>): Promise<QueryResult> {
    return connection.within(this.settings.maxWait, answer, () => databaseBusy(this.settings.name))
  }

  async #beginPipelined(connection: Connection, statement: Statement): Promise<QueryResult> {
    const [begun, answer] = connection.inOneWrite(() => [
      connection.send(beginText(this.settings)),
      this.#send(connection, statement),
    ])
    const checked = this.#begun(connection, begun).catch((error: unknown) => {
      // If only BEGIN was refused, the statement runs by itself, and its answer says so.
      if (isRefusal(error)) return answer.catch(ignore).then(() => this.abandon(error))
      this.abandon(error)
    })
    try {
      return await answer
    } finally {
      await checked
    }
  }

  #send(connection: Connection, statement: Statement): Promise<QueryResult> {
    const { writes, changesSession, sets } = statement.effects
    this.#writes ||= writes
    connection.isChanged ||= changesSession
    if (sets) this.#isReadOnly = false
    const asksId = writes && this.#id === undefined && connection.pipelines && statement.cursor === undefined
    const answer = asksId ? this.#sendWithId(connection, statement) : send(connection, statement)
    return answer.then(
      (result) => this.#succeeded(connection, result),
      (error: unknown) => this.#failed(error),
    )
  }

  async #sendWithId(connection: Connection, statement: Statement): Promise<QueryResult> {
    const [answer, id] = connection.inOneWrite(() => [send(connection, statement), connection.send(ASSIGN_ID)])
    id.catch(ignore)
    const result = await answer
    this.#id = idOf(await id)
    return result
  }

  #succeeded(connection: Connection, result: QueryResult): QueryResult {
    if (connection.status === 'I') {
      this.abandon(escapedTransaction(this.settings.name))
      throw this.#failure?.error
    }
    // In a failed transaction, only a rollback to a savepoint and an empty text succeed.
    if (this.#refusal !== undefined && result.command !== null && result.command !== '') this.#refusal = undefined
    return result
  }

  #failed(error: unknown): never {
    if (this.#failure !== undefined) throw this.#failure.error
    // After a query_timeout, say, the statement may still be running, and may yet succeed.
    if (!isRefusal(error)) this.abandon(connectionLost(this.settings.name, error))
    else if (error.code === IN_FAILED_TRANSACTION && this.#refusal !== undefined) error.cause ??= this.#refusal
    else this.#refusal = error
    throw error
  }

  /** Throws what is already known to stand in the way of a commit. */
  checkCommittable(): void {
    const { name } = this.settings
    if (this.#failure !== undefined) throw this.#failure.error
    if (this.#refusal !== undefined) throw statementFailed(name, this.#refusal)
    // No COMMIT can reach the server, so the outcome is known even if the server stays away.
    if (this.#connection?.isLost) throw connectionLost(name, undefined)
  }

  /** Fulfils only if the work is stored. If it rejects before COMMIT was sent, a rollback must follow. */
  async commit(): Promise<void> {
    const { name, maxWait } = this.settings
    this.checkCommittable()
    const connection = this.#connection
    if (connection === undefined) return
    if (this.#id === undefined && !this.#isReadOnly) {
      const asked = connection.send(this.#writes ? ASSIGN_ID : ID_IF_ASSIGNED)
      this.#id = idOf(await connection.within(maxWait, asked).catch((error: unknown) => this.#failed(error)))
      if (this.#failure !== undefined) return this.commit()
    }
    this.#connection = undefined
    let answer: QueryResult
    try {
      answer = await connection.within(maxWait, connection.send('COMMIT'))
    } catch (error) {
      return this.#commitFailed(connection, error)
    }
    connection.release()
    if (answer.command === 'ROLLBACK') throw statementFailed(name, undefined)
  }

  async #commitFailed(connection: Connection, error: unknown): Promise<void> {
    // A broken constraint or a conflict is found before the commit. A fault of the server itself may come after it.
    if (isRefusal(error) && !/^(?:5[378]|XX)/.test(error.code)) {
      await connection.releaseAfterRefusal(this.settings.maxWait)
      throw error
    }
    connection.destroy()
    // Without an id it has written nothing, so both outcomes are the same.
    if (this.#id === undefined) return
    const status = await lookUp(this.pool, this.settings, this.#id)
    if (status === 'committed') return this.log.warn({ transactionId: this.#id.id }, ANSWER_FOUND)
    if (status === 'unknown') throw commitUnknown(this.settings.name, this.#id.id, error)
    throw isRefusal(error) ? error : connectionLost(this.settings.name, error)
  }

  /** Never rejects: closing the connection rolls back too. */
  async rollBack(reason: Error): Promise<void> {
    const connection = this.#connection
    this.#connection = undefined
    this.#failure ??= { error: reason }
    await connection?.within(this.settings.maxWait, connection.send('ROLLBACK')).then(
      () => connection.release(),
      () => connection.destroy(),
    )
  }
}
