let clock = 0

/** Orders the reads and writes of this process. */
export const tick = (): number => ++clock

/**
 * The newest persisted state that this process has seen of one session. A service that does not queue loads at once, so
 * this is all that a unit of work can know of later requests. It lives as long as a request that has the session.
 */
export class NewestEntries {
  entries: unknown
  #seenAt = 0

  /** `at` is when a read began, or when a write ended, so that a slow read does not hide a write. */
  saw(entries: unknown, at: number): void {
    if (at < this.#seenAt) return
    this.entries = entries
    this.#seenAt = at
  }
}

export class NewestEntriesById {
  readonly #byId = new Map<string, WeakRef<NewestEntries>>()
  readonly #collected = new FinalizationRegistry<string>((id) => {
    if (this.#byId.get(id)?.deref() === undefined) this.#byId.delete(id)
  })

  of(id: string): NewestEntries {
    let newest = this.#byId.get(id)?.deref()
    if (newest === undefined) {
      newest = new NewestEntries()
      this.#byId.set(id, new WeakRef(newest))
      this.#collected.register(newest, id)
    }
    return newest
  }
}
