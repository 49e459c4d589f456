import type { FastifyBaseLogger } from 'fastify'
import type { Pool, PoolClient, QueryConfig, QueryResult } from 'pg'
import { CONNECTION_LOST, databaseBusy, noAnswer } from '../errors/postgres.js'
import { ignore } from '../util/promises.js'

/** What `bindTransaction` needs of a pool. A `pg.Pool` has it. */
export interface ConnectionPool {
  connect(): Promise<{
    query(text: string, values: never[]): Promise<unknown>
    /** With `true`, the connection must not be used again as it is. */
    release(destroy?: boolean): void
  }>
}

interface Emitter {
  on?(event: string, listener: (first: never, second: never) => void): unknown
}

const watchedPools = new WeakSet<object>()
const lostClients = new WeakSet<object>()

/** Logs the connection errors of a pool and of all its clients. Without a listener, one would end the process. */
export function watchPool<P extends ConnectionPool>(pool: P, log: FastifyBaseLogger): P {
  if (watchedPools.has(pool)) return pool
  watchedPools.add(pool)
  const watched = new WeakSet<object>()
  const report = (error: Error & { code?: string }, client: object = error): void => {
    if (lostClients.has(client)) return
    lostClients.add(client)
    // The pool hangs the whole client on the error, with its connection settings.
    log.warn({ reason: error.message, code: error.code }, CONNECTION_LOST)
  }
  const emitter = pool as Emitter
  emitter.on?.('error', report)
  emitter.on?.('acquire', (client: Emitter) => {
    if (watched.has(client)) return
    watched.add(client)
    client.on?.('error', (error: Error) => report(error, client))
  })
  return pool
}

/** PostgreSQL itself refused the statement. After any other error, nothing is known of the connection. */
export function isRefusal(error: unknown): error is Error & { readonly code: string } {
  const { code, severity } = (error ?? {}) as { code?: unknown; severity?: unknown }
  // The severity is translated, so the codes tell which errors end a session. A pooler reports its own as 08.
  return typeof severity === 'string' && typeof code === 'string' && !/^(?:08|57P|25P0[34]|40003)/.test(code)
}

/** The errors of the pool's own `connectionTimeoutMillis`, which have no code. */
const POOL_TIMEOUT = /timeout exceeded when trying to connect|due to connection timeout/

/** One client, from when it is taken from its pool until it goes back. */
export class Connection {
  /** Set when a statement may have left something in the session. */
  isChanged = false
  #isHeld = true

  private constructor(readonly client: PoolClient) {}

  /** Rejects with a 503 after `maxWait`. A connection that comes later goes straight back. */
  static take(pool: ConnectionPool, name: string, maxWait: number): Promise<Connection> {
    return new Promise((resolve, reject) => {
      let state: 'waiting' | 'served' | 'late' = 'waiting'
      let timer: NodeJS.Timeout | undefined
      const connected = (error: Error | undefined, client?: PoolClient): void => {
        clearTimeout(timer)
        if (client === undefined) reject(POOL_TIMEOUT.test(`${error?.message}`) ? databaseBusy(name, error) : error)
        else if (state === 'late') client.release()
        else resolve(new Connection(client))
        state = 'served'
      }
      const giveUp = (): void => {
        state = 'late'
        reject(databaseBusy(name))
      }
      // pg's own pool takes a callback, which is cheaper. It hands over an idle connection before the timer is needed.
      if (pool.connect.length === 1 && 'idleCount' in pool) (pool as Pool).connect(connected)
      else pool.connect().then((client) => connected(undefined, client as PoolClient), connected)
      process.nextTick(() => {
        if (state === 'waiting') timer = setTimeout(giveUp, maxWait)
      })
    })
  }

  get isLost(): boolean {
    return lostClients.has(this.client)
  }

  /** It sends a statement without waiting for the answer to the one before. */
  get pipelines(): boolean {
    return this.client.pipeline === true
  }

  /** It is pg's client. A stand-in may take only one statement in a text. */
  get takesSeveralStatements(): boolean {
    return this.client.connection !== undefined
  }

  /** `I` outside a transaction, as of the last statement that succeeded. Older versions of pg do not say. */
  get status(): string | null | undefined {
    return this.client.getTransactionStatus?.()
  }

  send(query: string | QueryConfig, values?: unknown[]): Promise<QueryResult> {
    try {
      return this.client.query(query, values)
    } catch (error) {
      return Promise.reject(error)
    }
  }

  /** Runs `send`, and puts all that it sends into one write. */
  inOneWrite<T>(send: () => T): T {
    const stream = this.client.connection?.stream
    stream?.cork?.()
    try {
      return send()
    } finally {
      stream?.uncork?.()
    }
  }

  /** Rejects if `answer` takes longer than `limit` milliseconds. The caller must then destroy the connection. */
  within<T>(limit: number, answer: Promise<T>, late: () => Error = noAnswer): Promise<T> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(late()), limit)
      answer.then(
        (result) => {
          clearTimeout(timer)
          resolve(result)
        },
        (error: unknown) => {
          clearTimeout(timer)
          reject(error)
        },
      )
    })
  }

  /** Gives back a connection that has answered all that it was sent, unless something is left on it. */
  release(): void {
    const { status } = this
    if (this.isChanged || status === 'T' || status === 'E') this.destroy()
    else if (this.#isHeld) {
      this.#isHeld = false
      this.client.release()
    }
  }

  /** {@link release} after a refusal, which pg reports before the server has said what state it is in. */
  releaseAfterRefusal(limit: number): Promise<void> {
    return this.within(limit, this.send('SELECT 1')).then(
      () => this.release(),
      () => this.destroy(),
    )
  }

  /** Closes the connection, which makes PostgreSQL roll back whatever is open on it. */
  destroy(): void {
    if (!this.#isHeld) return
    this.#isHeld = false
    this.client.on?.('error', ignore)
    this.client.release(true)
    // pg would wait for the server's goodbye, or for a pipeline to drain, before the pool serves anyone who waits.
    this.client.connection?.stream?.destroy()
  }
}
