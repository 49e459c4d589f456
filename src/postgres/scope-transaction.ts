import type { FastifyBaseLogger } from 'fastify'
import type { QueryResult } from 'pg'
import {
  badOption,
  controlRefused,
  cursorOpen,
  isolationRefused,
  stillRunning,
  workEnded,
  workFailed,
} from '../errors/postgres.js'
import type { Scope } from '../index.js'
import type { ConnectionPool } from './connection.js'
import { ISOLATION_LEVELS, type Settings } from './options.js'
import { Savepoints } from './savepoints.js'
import { ServerTransaction } from './server-transaction.js'
import { type Cursor, emptyResult, type Statement } from './statement.js'
import { type QueueOwner, type Savepoint, StatementQueue } from './statement-queue.js'
import type { Borrower, Executor } from './transaction.js'

/** The milliseconds that a running statement may hold up an error, or an open cursor a commit. */
const GRACE = 1000

/**
 * - `unused`: it has had no statement, and its scope knows nothing of it.
 * - `open`: its scope will commit it or roll it back.
 * - `draining`: the commit waits for statements that nobody awaited.
 * - `ended` and `failed`: it sends nothing more but its COMMIT or ROLLBACK.
 */
type State = 'unused' | 'open' | 'draining' | 'ended' | 'failed'

/**
 * The open transactions of each scope, one for each binding. Each takes itself out when it ends. A `WeakMap` would keep
 * every request alive until the next full garbage collection.
 */
const opened = new Map<Scope, ScopeTransaction[]>()

/** Ties a transaction to the work of its scope, and decides which statements it still takes. */
export class ScopeTransaction implements Executor, QueueOwner {
  #state: State = 'unused'
  readonly #server: ServerTransaction
  readonly #queue: StatementQueue
  readonly #savepoints: Savepoints

  constructor(
    pool: ConnectionPool,
    private readonly settings: Settings,
    private readonly scope: Scope,
    log: FastifyBaseLogger,
    /** Has the scope call `commit` or `rollBack`. */
    private readonly enlist: (transaction: ScopeTransaction) => void,
  ) {
    this.#server = new ServerTransaction(pool, settings, log)
    this.#queue = new StatementQueue(this, settings)
    this.#savepoints = new Savepoints(this.#queue, this.#server, settings.name)
  }

  refusal(): Error | undefined {
    const { status } = this.scope
    if (this.#state === 'failed' || status === 'failed') return workFailed(this.settings.name)
    return this.#state === 'ended' || status === 'succeeded' ? workEnded(this.settings.name) : undefined
  }

  abandon(error: Error): void {
    this.#server.abandon(error)
  }

  run(statement: Statement): Promise<QueryResult> {
    return this.#run(statement, this.#savepoints.current)
  }

  async savepoint<T>(fn: () => T): Promise<Awaited<T>> {
    if (typeof fn !== 'function') throw badOption('The argument of savepoint()', 'a function')
    const savepoints = this.#savepoints
    const savepoint = savepoints.create(true)
    const outer = savepoints.current
    const within = [...outer, savepoint]
    await this.#add(outer, undefined, () => savepoints.open(savepoint, false))
    let result: Awaited<T>
    try {
      // The transaction may have ended meanwhile, and would then never let go of the context.
      const refusal = this.refusal()
      if (refusal !== undefined) throw refusal
      result = await savepoints.runInside(savepoint, fn)
    } catch (error) {
      await this.#undo(savepoint, within)
      throw error
    }
    await this.#add(within, undefined, () => savepoints.release(savepoint))
    return result
  }

  /** A client on which BEGIN, COMMIT and ROLLBACK work on a savepoint. */
  borrow(): Borrower {
    const savepoints = this.#savepoints
    // It stays set after a rollback until that is over, so that what was sent meanwhile is refused.
    let open: Savepoint | undefined
    let hasBegun = false
    const runControl = async (statement: Statement, within: readonly Savepoint[]): Promise<QueryResult> => {
      const { control, modes } = statement.effects
      const savepoint = open
      if (control === 'begin' && savepoint === undefined) {
        this.#checkIsolation(modes)
        const created = savepoints.create(false)
        open = created
        hasBegun = true
        await this.#add(within, undefined, () => savepoints.open(created, modes.includes('read only')))
      } else if (control === 'commit' && savepoint !== undefined) {
        open = undefined
        await this.#add(within, undefined, () => savepoints.release(savepoint))
      } else if (control === 'rollback' && hasBegun) {
        // Data layers also roll back after a COMMIT that has failed.
        if (savepoint !== undefined) await this.#undo(savepoint, within)
        if (open === savepoint) open = undefined
      } else return this.#run(statement, within)
      return emptyResult(control.toUpperCase())
    }
    const run = (statement: Statement): Promise<QueryResult> => {
      const within = open === undefined ? savepoints.current : [...savepoints.current, open]
      const isPlain = statement.effects.control === undefined || statement.cursor !== undefined
      return isPlain ? this.#run(statement, within) : runControl(statement, within)
    }
    const release = (): void => {
      if (open !== undefined) void this.#undo(open, [...savepoints.current, open])
    }
    return { run, release }
  }

  commit(): Promise<void> {
    return this.#queue.isIdle ? this.#commitNow() : this.#drain().then(() => this.#commitNow())
  }

  async rollBack(): Promise<void> {
    const error = workFailed(this.settings.name)
    const queue = this.#queue
    this.#end('failed')
    queue.rejectWaiting(error)
    const isWorthWaiting = this.#server.hasConnection && (queue.cursor === undefined || queue.cursor.destroyed)
    if (!queue.isIdle && isWorthWaiting) await queue.idle(Math.min(GRACE, this.settings.maxWait))
    if (queue.isIdle) await this.#server.rollBack(error)
    else this.#server.abandon(error)
  }

  #run(statement: Statement, within: readonly Savepoint[]): Promise<QueryResult> {
    if (statement.effects.control === undefined) {
      return this.#add(within, statement.cursor, () => this.#savepoints.run(statement))
    }
    // Code that caught the refusal of its ROLLBACK must not see its work committed.
    return this.#add(within, undefined, async () => {
      const error = controlRefused(this.settings.name)
      this.abandon(error)
      throw error
    })
  }

  #add<T>(within: readonly Savepoint[], cursor: Cursor | undefined, run: () => Promise<T>): Promise<T> {
    const refusal = this.refusal() ?? this.#admit()
    return refusal === undefined ? this.#queue.add(within, cursor, run) : Promise.reject(refusal)
  }

  #admit(): Error | undefined {
    if (this.#state === 'draining') {
      // To commit now would store the first half of something.
      this.abandon(stillRunning(this.settings.name))
      return workEnded(this.settings.name)
    }
    if (this.#state === 'open') return undefined
    try {
      this.enlist(this)
    } catch {
      return workEnded(this.settings.name)
    }
    this.#state = 'open'
    opened.set(this.scope, [...(opened.get(this.scope) ?? []), this])
  }

  /** Never rejects. It is refused only where the savepoint's work is undone anyway. */
  async #undo(savepoint: Savepoint, within: readonly Savepoint[]): Promise<void> {
    await this.#add(within, undefined, () => this.#savepoints.undo(savepoint)).catch(() => {})
  }

  #checkIsolation(modes: string): void {
    const wanted = ISOLATION_LEVELS.findIndex((level) => modes.includes(level))
    const given = ISOLATION_LEVELS.indexOf(this.settings.isolation ?? 'read committed')
    if (wanted > given) throw isolationRefused(this.settings.name)
  }

  async #drain(): Promise<void> {
    const queue = this.#queue
    const { name, maxWait } = this.settings
    this.#state = 'draining'
    const isCursorOpen = (): boolean => queue.cursor !== undefined && !queue.cursor.destroyed
    await queue.idle(Math.min(GRACE, maxWait))
    if (!queue.isIdle && !isCursorOpen()) await queue.idle(maxWait)
    if (!queue.isIdle) this.abandon(isCursorOpen() ? cursorOpen(name) : stillRunning(name))
    // Code that awaited the last statement may be about to send another.
    await new Promise(setImmediate)
  }

  #commitNow(): Promise<void> {
    if (this.#queue.savepoints.length > 0) this.abandon(stillRunning(this.settings.name))
    this.#end('ended')
    try {
      // If another binding's transaction is bound to fail, this one must not be stored ahead of it.
      for (const other of opened.get(this.scope) ?? []) {
        if (other.#state === 'open' && other.#queue.isIdle) other.#server.checkCommittable()
      }
    } catch (error) {
      this.#server.abandon(error)
    }
    return this.#server.commit().catch(async (error: unknown) => {
      // No rollback follows a commit whose outcome is unknown.
      await this.rollBack()
      throw error
    })
  }

  #end(state: 'ended' | 'failed'): void {
    this.#state = state
    this.#savepoints.close()
    const others = opened.get(this.scope)?.filter((other) => other !== this)
    if (others?.length) opened.set(this.scope, others)
    else opened.delete(this.scope)
  }
}
