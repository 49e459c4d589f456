import { sessionConflict } from '../../errors/running.js'
import { changesCollide, sessionLogs } from '../../errors/sessions.js'
import type { Change } from './loaded-session.js'
import { mergeJson } from './merge.js'
import type { PersistedInstance } from './persisted-instance.js'
import { jsonOfEntry, type StoredState } from './session.js'

type Entry = StoredState | undefined

/** What a change needs of the request or unit that makes it. */
export interface ChangeOwner {
  /** Of two simultaneous requests the later wins. Any other work saves only its own change. */
  readonly overwrites: boolean
  /** The service's instances in the request and all its units. */
  allInstances(): PersistedInstance[]
  /** Its instances in the scopes around this one, nearest first. */
  outerInstances(): PersistedInstance[]
  /** The nearest of those, if its work may still commit. */
  committingOuter(): PersistedInstance | undefined
  /** Puts an entry into the request's copy of the session. */
  show(entry: Entry): void
  logError(message: string, error?: unknown): void
}

/** The change of one instance, from its baseline to the state `to`. */
export class StateChange implements Change {
  readonly undoes = false
  readonly name: string
  /** A write that carries it has begun. */
  mayBeStored = false
  readonly #from: string
  #result: { readonly over: Entry; readonly entry: Entry } | undefined
  /** The outer instance that has taken the change, in place of the store. */
  #adopter: PersistedInstance | undefined

  constructor(
    readonly instance: PersistedInstance,
    private readonly to: string,
    private readonly owner: ChangeOwner,
  ) {
    this.name = instance.name
    this.#from = instance.baseline
    instance.staged.add(this)
  }

  get isStored(): boolean {
    return this.#result !== undefined
  }

  applyTo(over: Entry, found: Entry): Entry {
    const { instance, to, owner } = this
    if (instance.isQueued && jsonOfEntry(found) !== instance.known) throw sessionConflict('overtaken')
    const merged = owner.overwrites && !instance.isShared ? to : mergeJson(this.#from, instance.stateIn(over), to)
    if (merged !== undefined) {
      this.mayBeStored = true
      return instance.entryOf(merged)
    }
    // Both have changed one number, say. Storing the unit's would store the outer work's change too, which may yet fail.
    const outer = instance.inherits ? owner.committingOuter() : undefined
    if (outer === undefined || !outer.take(this.#from, to)) throw changesCollide(instance.persistence.name)
    this.#adopter = outer
    outer.adopted.add(this)
    return over
  }

  stored(over: Entry, entry: Entry): void {
    this.#result = { over, entry }
    this.instance.staged.delete(this)
    this.instance.known = jsonOfEntry(entry)
    if (this.#adopter === undefined) this.#announce(over, entry, this.#from, this.to)
  }

  /** Gives what takes the change out of the store again, should it get there. */
  withdraw(): Change {
    this.instance.baseline = this.#from
    this.instance.staged.delete(this)
    const adopter = this.#adopter
    if (adopter?.adopted.delete(this) && !adopter.take(this.to, this.#from)) this.#reportKept()
    let isUndone = false
    return {
      name: this.name,
      undoes: true,
      applyTo: (over): Entry => {
        const undone = this.#undo(over)
        isUndone = undone !== undefined
        return undone === undefined ? over : undone.entry
      },
      stored: (over, entry): void => {
        if (isUndone) this.#announce(over, entry, this.to, this.#from)
        else if (this.isStored && adopter === undefined) this.#reportKept()
      },
    }
  }

  #undo(now: Entry): { readonly entry: Entry } | undefined {
    const { instance } = this
    if (this.#result === undefined || this.#adopter !== undefined) return undefined
    const { over, entry } = this.#result
    if (jsonOfEntry(now) === jsonOfEntry(entry)) return { entry: over }
    // This request's units have merged their changes into this one. Another request may have written over it.
    if (jsonOfEntry(now) !== instance.known) return undefined
    const state = mergeJson(instance.stateIn(entry), instance.stateIn(over), instance.stateIn(now))
    return state === undefined ? undefined : { entry: instance.entryOf(state) }
  }

  #reportKept(): void {
    this.owner.logError(sessionLogs.notTakenBack(this.instance.persistence.name))
  }

  /** Keeps the rest of the request in step with the store, so that no change is saved twice or written over. */
  #announce(over: Entry, entry: Entry, from: string, to: string): void {
    const { owner } = this
    const [before, after] = [jsonOfEntry(over), jsonOfEntry(entry)]
    owner.show(entry)
    for (const other of owner.allInstances()) if (other.known === before) other.known = after
    for (const outer of owner.outerInstances()) {
      try {
        outer.follow(from, to, entry)
      } catch (error) {
        owner.logError(sessionLogs.notReloaded(outer.persistence.name), error)
      }
    }
  }
}
