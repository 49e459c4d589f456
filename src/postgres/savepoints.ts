import { AsyncLocalStorage } from 'node:async_hooks'
import type { QueryResult } from 'pg'
import { overlappingSavepoints, sharedRollback, statementFailed } from '../errors/postgres.js'
import type { ServerTransaction } from './server-transaction.js'
import type { Effects } from './sql.js'
import { type Statement, statementOf } from './statement.js'
import type { Savepoint, StatementQueue } from './statement-queue.js'

const NONE: readonly Savepoint[] = []

/** The calls of `savepoint(fn)` that the running code is inside, of whichever transaction. */
const context = new AsyncLocalStorage<readonly Savepoint[]>()
/** Before Node 24 a context slows every promise, so it is on only while some transaction uses it. */
let contextUsers = 0

/** The application's own savepoints of one name, from when the first is made until all have ended. */
interface NameUse {
  open: number
  isReused: boolean
  isRolledBack: boolean
}

/** The savepoints of one transaction. `open`, `release` and `undo` must run as tasks of its queue. */
export class Savepoints {
  #count = 0
  #usesContext = false
  #names: Map<string, NameUse> | undefined = undefined

  constructor(
    private readonly queue: StatementQueue,
    private readonly server: ServerTransaction,
    private readonly name: string,
  ) {}

  /** Those that the running code is inside. */
  get current(): readonly Savepoint[] {
    return (this.#usesContext && context.getStore()?.filter(({ queue }) => queue === this.queue)) || NONE
  }

  create(isExclusive: boolean): Savepoint {
    return { queue: this.queue, name: `fastify_scopes_${++this.#count}`, isExclusive, isShared: false, isUndone: false }
  }

  runInside<T>(savepoint: Savepoint, fn: () => T): Promise<Awaited<T>> {
    if (!this.#usesContext) contextUsers++
    this.#usesContext = true
    // A query builder runs when it is awaited, so that must happen inside too.
    return context.run([...(context.getStore() ?? NONE), savepoint], async (): Promise<Awaited<T>> => await fn())
  }

  /** The transaction has ended. */
  close(): void {
    if (this.#usesContext && --contextUsers === 0) context.disable()
    this.#usesContext = false
  }

  async open(savepoint: Savepoint, isReadOnly: boolean): Promise<void> {
    try {
      await this.#send(`SAVEPOINT ${savepoint.name}`)
      // PostgreSQL takes this back when the savepoint ends, however it ends.
      if (isReadOnly) await this.#send('SET TRANSACTION READ ONLY')
    } catch (error) {
      savepoint.isUndone = true
      throw error
    }
    this.queue.savepoints.push(savepoint)
  }

  /** Keeps its work. If a statement inside has failed and the error was caught, it rolls back and rejects. */
  async release(savepoint: Savepoint): Promise<void> {
    const { refusal } = this.server
    if (refusal !== undefined) {
      await this.undo(savepoint)
      throw statementFailed(`A savepoint of ${this.name}`, refusal)
    }
    // RELEASE would also end the savepoints that were opened later. This one then ends with the transaction.
    const { savepoints } = this.queue
    const index = savepoints.indexOf(savepoint)
    if (index !== -1) savepoints.splice(index, 1)
    if (index === savepoints.length) await this.#send(`RELEASE SAVEPOINT ${savepoint.name}`)
  }

  /** Never rejects, so that the error that led here is the one that is seen. If it fails, so does the transaction. */
  async undo(savepoint: Savepoint): Promise<void> {
    const { savepoints } = this.queue
    const index = savepoints.indexOf(savepoint)
    // Those that were opened later go with it. They are inside it, or else it is shared.
    for (const undone of index === -1 ? [savepoint] : savepoints.splice(index)) undone.isUndone = true
    try {
      if (savepoint.isShared) throw sharedRollback(this.name)
      await this.#send(`ROLLBACK TO SAVEPOINT ${savepoint.name}`)
      await this.#send(`RELEASE SAVEPOINT ${savepoint.name}`)
    } catch (error) {
      this.server.abandon(error)
    }
  }

  /** Sends the application's statement, which may roll back to a savepoint that it has made itself. */
  run(statement: Statement): Promise<QueryResult> {
    if (statement.effects.rollsBackToSavepoint && this.queue.savepoints.some(({ isShared }) => isShared)) {
      this.server.abandon(sharedRollback(this.name))
    }
    if (statement.effects.savepoint !== undefined) this.#track(statement.effects.savepoint, statement.effects)
    return this.server.run(statement)
  }

  /**
   * Drizzle names nested transactions by their depth, so those that overlap share a name, and one's rollback undoes the
   * wrong statements. A loop that reuses a name and never releases it is sound, and never gets back to zero.
   */
  #track({ name, opens }: NonNullable<Effects['savepoint']>, { rollsBackToSavepoint }: Effects): void {
    this.#names ??= new Map()
    const use = this.#names.get(name) ?? { open: 0, isReused: false, isRolledBack: false }
    use.open += opens ? 1 : -1
    use.isReused ||= use.open > 1
    use.isRolledBack ||= rollsBackToSavepoint
    if (use.open > 0) this.#names.set(name, use)
    else if (this.#names.delete(name) && use.isReused && use.isRolledBack) {
      this.server.abandon(overlappingSavepoints(this.name))
    }
  }

  #send(text: string): Promise<QueryResult> {
    return this.server.run(statementOf(text))
  }
}
