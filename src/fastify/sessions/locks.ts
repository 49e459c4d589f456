import { createHash } from 'node:crypto'
import type { SessionLock, SessionOptions } from '../../declare/scope-kinds.js'
import { logs, sessionBusy } from '../../errors/running.js'
import { obtain } from '../../util/collections.js'
import { ignore, LONGEST_TIMER } from '../../util/promises.js'

const DEFAULT_MAX_WAIT = 10_000
const DEFAULT_MAX_WAITING = 256

/** A `turn` lasts for a request. A `write` lasts for one save or destroy, and never waits for a turn. */
export type Purpose = 'turn' | 'write'

export type Release = () => void

export interface Locking {
  readonly options: SessionOptions
  logError(error: unknown, message: string): void
}

function untilAborted<T>(work: PromiseLike<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason)
    if (signal.aborted) abort()
    signal.addEventListener('abort', abort, { once: true })
    work.then(resolve, reject)
  })
}

const listeners = new WeakMap<AbortSignal, Set<() => void>>()

/** Gives what stops listening. A request's units share its signal, on which Node warns of more than ten listeners. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal === undefined) return ignore
  const all: Set<() => void> = obtain(listeners, signal, () => {
    signal.addEventListener('abort', () => {
      for (const each of [...all]) each()
    })
    return new Set()
  })
  all.add(listener)
  return () => void all.delete(listener)
}

export function checkQueueLength(waiting: number, { maxWaiting = DEFAULT_MAX_WAITING }: SessionOptions): void {
  if (waiting >= maxWaiting) throw sessionBusy()
}

/** Aborts with a 503 after half of `maxWait`, so that a request which starts to wait now still gets its turn. */
export function abortLater(controller: AbortController, { maxWait = DEFAULT_MAX_WAIT }: SessionOptions): void {
  setTimeout(() => controller.abort(sessionBusy()), Math.min(maxWait / 2, LONGEST_TIMER)).unref()
}

/** Gives `wait` a signal that aborts with a 503 after `maxWait`, or with the reason of `leaving`. */
export async function withinMaxWait<T>(
  { maxWait = DEFAULT_MAX_WAIT }: SessionOptions,
  leaving: AbortSignal | undefined,
  wait: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const timeout = new AbortController()
  const timer = setTimeout(() => timeout.abort(sessionBusy()), Math.min(maxWait, LONGEST_TIMER))
  const stopListening = onAbort(leaving, () => timeout.abort(leaving?.reason))
  try {
    return await wait(timeout.signal)
  } finally {
    clearTimeout(timer)
    stopListening()
  }
}

/** Waits until whoever takes this waiter out of `waiting` calls it. */
export function waitIn<T>(waiting: Map<() => void, T>, waiter: T, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    waiting.set(resolve, waiter)
    signal.addEventListener('abort', () => waiting.delete(resolve) && reject(signal.reason), { once: true })
  })
}

/** The locks of one store's sessions: first come, first served in this process, and then the user's lock. */
export class SessionLocks {
  /** For each lock that is held: who waits for it. */
  readonly #queues = new Map<string, Map<() => void, Purpose>>()

  /** Gives the lock itself, and no promise, if there is nothing to wait for. The wait may end in a 503. */
  take(purpose: Purpose, id: string, user: Locking, leaving?: AbortSignal): Release | Promise<Release> {
    const { options } = user
    const name = `${purpose}:${id}`
    const waiting = this.#queues.get(name)
    leaving?.throwIfAborted()
    if (purpose === 'turn') checkQueueLength(waiting?.size ?? 0, options)
    if (waiting === undefined) this.#queues.set(name, new Map())
    if (waiting === undefined && options.lock === undefined) return () => this.#passOn(name)

    return withinMaxWait(options, leaving, async (signal) => {
      if (waiting !== undefined) await waitIn(waiting, purpose, signal)
      if (options.lock === undefined) return () => this.#passOn(name)
      const unlock = await this.#takeShared(purpose, id, options.lock, signal).catch((error: unknown) => {
        this.#passOn(name)
        throw error
      })
      return () =>
        void unlock()
          .catch((error: unknown) => user.logError(error, logs.unlock))
          .finally(() => this.#passOn(name))
    })
  }

  async #takeShared(
    purpose: Purpose,
    id: string,
    lock: SessionLock,
    signal: AbortSignal,
  ): Promise<() => Promise<unknown>> {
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
    const waiting = this.#queues.get(name) as Map<() => void, Purpose>
    const [next] = waiting.keys()
    if (next === undefined) this.#queues.delete(name)
    else if (waiting.delete(next)) next()
  }
}
