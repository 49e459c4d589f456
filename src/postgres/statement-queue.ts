import { savepointUndone, stuckBehind } from '../errors/postgres.js'
import type { Settings } from './options.js'
import type { Cursor } from './statement.js'

/** A savepoint: one of `savepoint(fn)`, or one that stands for a data layer's transaction. */
export interface Savepoint {
  readonly queue: StatementQueue
  readonly name: string
  /**
   * For `savepoint(fn)`, the asynchronous context tells which statements are inside, so the others can wait. With a
   * data layer, a statement from another client may as well come from inside, and waiting would be a deadlock.
   */
  readonly isExclusive: boolean
  /** Statements that are not its own have run inside it. */
  isShared: boolean
  isUndone: boolean
}

interface Task<T = unknown> {
  /** The savepoints that it was sent inside. */
  readonly within: readonly Savepoint[]
  readonly cursor: Cursor | undefined
  readonly run: () => Promise<T>
}

interface WaitingTask extends Task {
  readonly settleAs: (outcome: Promise<never>) => void
}

/** What the queue needs of its transaction. */
export interface QueueOwner {
  /** The error for a statement whose turn has come, if it may no longer be sent. */
  refusal(): Error | undefined
  abandon(error: Error): void
}

/** Gives one connection to one task at a time, in order, and keeps others' statements out of an open savepoint. */
export class StatementQueue {
  /** Outermost first. */
  readonly savepoints: Savepoint[] = []
  #waiting: WaitingTask[] = []
  #running: Task | undefined = undefined
  #stopWaiting: (() => void) | undefined = undefined
  #onIdle: (() => void) | undefined = undefined

  constructor(
    private readonly owner: QueueOwner,
    private readonly settings: Settings,
  ) {}

  get isIdle(): boolean {
    return this.#running === undefined && this.#waiting.length === 0
  }

  /** The cursor that has the connection. */
  get cursor(): Cursor | undefined {
    return this.#running?.cursor
  }

  add<T>(within: readonly Savepoint[], cursor: Cursor | undefined, run: () => Promise<T>): Promise<T> {
    const task = { within, cursor, run }
    if (this.isIdle && this.#mayRun(task, false)) return this.#start(task)
    return new Promise((settleAs) => {
      this.#waiting.push({ ...task, settleAs })
      this.#advance(false)
    })
  }

  rejectWaiting(error: Error): void {
    this.#cancelWait()
    for (const task of this.#waiting.splice(0)) task.settleAs(Promise.reject(error))
    this.#advance(false)
  }

  /** Fulfils when nothing runs or waits, or else after `limit` milliseconds. */
  idle(limit: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, limit)
      this.#onIdle = () => {
        clearTimeout(timer)
        resolve()
      }
    })
  }

  #mayRun({ within }: Task, mayShare: boolean): boolean {
    return this.savepoints.every((open) => within.includes(open) || (mayShare && !open.isExclusive))
  }

  #advance(mayShare: boolean): void {
    while (this.#running === undefined && this.#waiting.length > 0) {
      const index = this.#waiting.findIndex((task) => this.#mayRun(task, mayShare))
      if (index === -1) break
      const task = this.#waiting.splice(index, 1)[0] as WaitingTask
      task.settleAs(this.#start(task) as Promise<never>)
    }
    if (this.#waiting.length > 0) this.#wait()
    else if (this.#running === undefined) this.#onIdle?.()
  }

  #start<T>(task: Task<T>): Promise<T> {
    this.#cancelWait()
    const isUndone = task.within.some((savepoint) => savepoint.isUndone)
    const refusal = this.owner.refusal() ?? (isUndone ? savepointUndone(this.settings.name) : undefined)
    if (refusal !== undefined) return Promise.reject(refusal)
    for (const open of this.savepoints) open.isShared ||= !task.within.includes(open)
    this.#running = task
    // An unbroken chain of promises lets an error's stack lead back to the code that sent the statement.
    return task.run().then(this.#finished, this.#failed)
  }

  readonly #finished = <T>(result: T): T => {
    this.#running = undefined
    this.#cancelWait()
    this.#advance(false)
    return result
  }

  readonly #failed = (error: unknown): never => {
    throw this.#finished(error)
  }

  #cancelWait(): void {
    this.#stopWaiting?.()
    this.#stopWaiting = undefined
  }

  /** Bounds the wait for what only the application can end: a savepoint or a cursor. */
  #wait(): void {
    const { cursor } = this
    if (this.#running !== undefined && cursor === undefined) return
    if (cursor === undefined && this.#waiting.some((task) => this.#mayRun(task, true))) {
      // A data layer's transaction keeps the connection for as long as it sends one statement after another.
      this.#cancelWait()
      const turn = setImmediate(() => this.#advance(true))
      this.#stopWaiting = () => clearImmediate(turn)
    } else if (this.#stopWaiting === undefined) {
      const timer = setTimeout(() => {
        const error = stuckBehind(this.settings.name, cursor === undefined ? 'savepoint' : 'cursor')
        this.owner.abandon(error)
        this.rejectWaiting(error)
      }, this.settings.maxWait)
      this.#stopWaiting = () => clearTimeout(timer)
    }
  }
}
