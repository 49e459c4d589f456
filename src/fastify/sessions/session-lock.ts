import { ignore } from '../../util/promises.js'
import type { InstrumentedStore } from './instrumented-store.js'
import type { Locking, Release } from './locks.js'

/** A request's or a unit's turn at its session. One turn serves all its queued services, so two cannot deadlock. */
export class HeldSessionLock {
  #taking: Promise<Release> | undefined
  #release: Release | undefined
  #stopWatching = ignore

  constructor(
    private readonly user: Locking,
    /** A unit of work needs no turn while the request around it has one. */
    private readonly outer: HeldSessionLock | undefined,
  ) {}

  get isOwn(): boolean {
    return this.#taking !== undefined
  }

  get isHeld(): boolean {
    return this.#release !== undefined || this.outer?.isHeld === true
  }

  /** The turn is given up if `leaving` aborts, also once it is held. */
  async take(store: InstrumentedStore, id: string, leaving: AbortSignal | undefined): Promise<void> {
    const outer = this.#sharedTaking()
    if (outer !== undefined) return void (await outer)
    const taking = store.takeTurn(id, this.user, leaving)
    this.#taking = taking
    try {
      const release = await taking
      if (this.#taking !== taking) return release()
      this.#release = release
    } catch (error) {
      if (this.#taking === taking) this.#taking = undefined
      throw error
    }
    const leave = (): void => this.giveUp()
    if (leaving?.aborted) leave()
    leaving?.addEventListener('abort', leave)
    this.#stopWatching = (): void => leaving?.removeEventListener('abort', leave)
  }

  /** A write is under way, so the turn stays even if the client leaves. */
  keep(): void {
    this.#stopWatching()
    this.outer?.keep()
  }

  giveUp(): void {
    const release = this.#release
    this.#stopWatching()
    this.#taking = undefined
    this.#release = undefined
    release?.()
  }

  #sharedTaking(): Promise<unknown> | undefined {
    return this.#taking ?? (this.outer === undefined ? undefined : this.outer.#sharedTaking())
  }
}
