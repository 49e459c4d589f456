import { createHash } from 'node:crypto'
import type { SessionOptions } from '../../declare/scope-kinds.js'
import { sessionBusy } from '../../errors/running.js'
import { ignore, LONGEST_TIMER } from '../../util/promises.js'

const DEFAULT_MAX_WAIT = 10_000
const DEFAULT_MAX_WAITING = 256

/** A `turn` lasts for a request. A `write` lasts for one save or destroy, and never waits for a turn. */
export type Purpose = 'turn' | 'write'

export type Release = () => void

export interface Locking {
  readonly options: SessionOptions
  unlockFailed(error: unknown): void
}

function untilAborted<T>(work: PromiseLike<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason)
    if (signal.aborted) abort()
    signal.addEventListener('abort', abort, { once: true })
    work.then(resolve, reject)
  })
}

/** The locks of one store's sessions: first come, first served in this process, and then the user's lock. */
export class SessionLocks {
  /** For each lock that is held: who waits for it. */
  readonly #queues = new Map<string, Set<() => void>>()

  /** Rejects with a 503 past the limits, and with the reason of `leaving` if that aborts. */
  async take(
    purpose: Purpose,
    id: string,
    { options, unlockFailed }: Locking,
    leaving?: AbortSignal,
  ): Promise<Release> {
    const name = `${purpose}:${id}`
    const waiting = this.#queues.get(name)
    leaving?.throwIfAborted()
    if (purpose === 'turn' && (waiting?.size ?? 0) >= (options.maxWaiting ?? DEFAULT_MAX_WAITING)) throw sessionBusy()
    if (waiting === undefined) this.#queues.set(name, new Set())
    if (waiting === undefined && options.lock === undefined) return () => this.#passOn(name)

    const patience = new AbortController()
    const limit = Math.min(options.maxWait ?? DEFAULT_MAX_WAIT, LONGEST_TIMER)
    const timer = setTimeout(() => patience.abort(sessionBusy()), limit)
    const leave = (): void => patience.abort(leaving?.reason)
    leaving?.addEventListener('abort', leave)
    try {
      if (waiting !== undefined) await this.#queue(waiting, patience.signal)
      const unlock = await this.#takeShared(purpose, id, options, patience.signal).catch((error: unknown) => {
        this.#passOn(name)
        throw error
      })
      return () =>
        void unlock()
          .then(ignore, unlockFailed)
          .finally(() => this.#passOn(name))
    } finally {
      clearTimeout(timer)
      leaving?.removeEventListener('abort', leave)
    }
  }

  #queue(waiting: Set<() => void>, signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      waiting.add(resolve)
      signal.addEventListener('abort', () => waiting.delete(resolve) && reject(signal.reason), { once: true })
    })
  }

  async #takeShared(
    purpose: Purpose,
    id: string,
    { lock }: SessionOptions,
    signal: AbortSignal,
  ): Promise<() => Promise<unknown>> {
    if (lock === undefined) return async () => {}
    // A lock's name tends to reach logs, and the id is a secret.
    const name = `${purpose}:${createHash('sha256').update(id).digest('hex')}`
    const taking = new Promise<() => unknown>((resolve) => resolve(lock(name, signal)))
    try {
      const unlock = await untilAborted(taking, signal)
      return async () => unlock()
    } catch (error) {
      taking.then((unlock) => unlock()).catch(ignore)
      throw signal.aborted ? signal.reason : sessionBusy(error)
    }
  }

  #passOn(name: string): void {
    const waiting = this.#queues.get(name) as Set<() => void>
    const [next] = waiting
    if (next === undefined) this.#queues.delete(name)
    else if (waiting.delete(next)) next()
  }
}
