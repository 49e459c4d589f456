import type { SessionOptions } from '../../declare/scope-kinds.js'
import type { ScopeState } from '../../scope/state.js'
import { ignore } from '../../util/promises.js'
import { checkQueueLength, type Release, waitIn, withinMaxWait } from './locks.js'
import { isStartedBy } from './unit-callers.js'

export interface LockRequest {
  readonly scope: ScopeState
  readonly options: SessionOptions
  readonly leaving: AbortSignal | undefined
  /** Takes the session's turn among all requests. Absent while no other request can know the session. */
  readonly takeTurn: (() => Promise<Release>) | undefined
}

/**
 * One request's turn at a session, which its units of work share. Units that run side by side wait for each other. A
 * scope never waits for one that it has started or that has started it, since either may be awaiting the other.
 */
export class RequestLock {
  readonly #holders = new Set<LockRequest>()
  readonly #waiting = new Map<() => void, LockRequest>()
  #turn: Promise<Release> | undefined

  async take(request: LockRequest): Promise<Release> {
    const { options, leaving } = request
    leaving?.throwIfAborted()
    if (!this.#admit(request)) {
      checkQueueLength(this.#waiting.size, options)
      await withinMaxWait(options, leaving, (signal) => waitIn(this.#waiting, request, signal))
    }
    const turn = this.#turn ?? request.takeTurn?.()
    this.#turn = turn
    try {
      await turn
    } catch (error) {
      if (this.#turn === turn) this.#turn = undefined
      this.#release(request)
      throw error
    }
    return () => this.#release(request)
  }

  #admit(request: LockRequest): boolean {
    const { scope } = request
    for (const { scope: holder } of this.#holders) {
      if (holder !== scope && !isStartedBy(scope, holder) && !isStartedBy(holder, scope)) return false
    }
    this.#holders.add(request)
    return true
  }

  #release(request: LockRequest): void {
    this.#holders.delete(request)
    if (this.#holders.size === 0) {
      // The next unit queues behind other requests, so a busy socket cannot keep them out.
      this.#turn?.then((release) => release(), ignore)
      this.#turn = undefined
    }
    for (const [resume, waiter] of this.#waiting) {
      if (this.#admit(waiter) && this.#waiting.delete(resume)) resume()
    }
  }
}

/** A request's or a unit's hold on the lock. One hold serves all its queued services, so two cannot deadlock. */
export class HeldSessionLock {
  #taking: Promise<Release> | undefined
  #release: Release | undefined

  get isWanted(): boolean {
    return this.#taking !== undefined
  }

  get isHeld(): boolean {
    return this.#release !== undefined
  }

  async take(acquire: () => Promise<Release>): Promise<void> {
    if (this.#taking !== undefined) return void (await this.#taking)
    const taking = acquire()
    this.#taking = taking
    try {
      const release = await taking
      if (this.#taking === taking) this.#release = release
      else release()
    } catch (error) {
      if (this.#taking === taking) this.#taking = undefined
      throw error
    }
  }

  giveUp(): void {
    const release = this.#release
    this.#taking = undefined
    this.#release = undefined
    release?.()
  }
}
