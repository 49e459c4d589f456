import type { Persistence } from '../../declare/binding-data.js'
import { stateVersion } from '../../errors/running.js'
import { mergeJson } from './merge.js'
import { Reloader } from './reloader.js'
import { jsonOfEntry, type StoredState } from './session.js'

/** One request's or unit's instance of a persisted service, and how it stands to the stored state. States are JSON. */
export class PersistedInstance {
  /** Its own change is whatever differs from this state. */
  baseline: string
  /** The entry that the store has, unless another request has written since. */
  known: string
  /** It takes turns, so it is saved only over `known`. */
  isQueued: boolean
  /** It started from state that the work around it had not saved. */
  readonly inherits: boolean
  /** A unit nested in its scope has saved this service, so its own save must merge, and not overwrite. */
  isShared = false
  /** Changes of nested units that are stored only if this instance is. */
  readonly adopted = new Set<object>()
  /** Its changes that are in the baseline already, and have yet to reach the store. */
  readonly staged = new Set<object>()
  readonly reloader: Reloader
  /** The state of a new instance, if that has one. */
  readonly #empty: string | undefined
  /** The entry that it was loaded from, and the state that this gave, which `load` may have tidied. */
  readonly #origin: { readonly entry: string; readonly state: string }

  /** Loads `entry`, or else the unsaved state of `outer`. */
  constructor(
    readonly name: string,
    readonly persistence: Persistence<unknown, unknown>,
    private readonly instance: unknown,
    entry: StoredState | undefined,
    outer: PersistedInstance | undefined,
  ) {
    this.reloader = new Reloader(persistence, instance)
    try {
      this.#empty = this.state
    } catch {
      // Its `save` needs what `load` provides.
    }
    if (outer !== undefined) persistence.load(instance, JSON.parse(outer.state))
    else if (entry !== undefined) persistence.load(instance, this.#migrated(entry))
    this.baseline = this.state
    this.known = jsonOfEntry(entry)
    this.isQueued = persistence.concurrent === 'queue'
    this.inherits = outer !== undefined
    this.#origin = outer === undefined ? { entry: this.known, state: this.baseline } : outer.#origin
  }

  get state(): string {
    return JSON.stringify(this.persistence.save(this.instance)) ?? 'null'
  }

  /** Whether it holds anything that the store does not. */
  get isAhead(): boolean {
    return this.inherits || this.staged.size > 0 || this.state !== this.baseline
  }

  entryOf(state: string): StoredState {
    return { version: this.persistence.version, state: JSON.parse(state) }
  }

  stateIn(entry: StoredState | undefined): string {
    if (jsonOfEntry(entry) === this.#origin.entry) return this.#origin.state
    return entry === undefined ? (this.#empty ?? 'null') : (JSON.stringify(this.#migrated(entry)) ?? 'null')
  }

  /** A nested unit has stored its change `from` → `to`, which gave `entry`. On a conflict, this one's save meets it. */
  follow(from: string, to: string, entry: StoredState | undefined): void {
    this.isShared = true
    if (!this.isAhead) {
      this.reloader.load(this.stateIn(entry))
      this.baseline = this.state
      this.known = jsonOfEntry(entry)
      return
    }
    const baseline = mergeJson(from, this.baseline, to)
    if (baseline !== undefined) this.take(from, to, baseline)
  }

  /** Adds the change `from` → `to` to the instance, and tells whether that was possible. */
  take(from: string, to: string, baseline: string = this.baseline): boolean {
    const state = mergeJson(from, this.state, to)
    if (state === undefined) return false
    this.reloader.load(state)
    // `load` is written for new instances. What it makes of a used one, as by appending, is no change to save.
    this.baseline = mergeJson(state, baseline, this.state) ?? baseline
    return true
  }

  #migrated(entry: StoredState): unknown {
    const { name, version, migrate } = this.persistence
    if (entry.version > version || (entry.version < version && migrate === undefined)) {
      throw stateVersion(name, entry.version, version)
    }
    // A store in memory hands out the very object that it keeps.
    const state = structuredClone(entry.state)
    return entry.version < version ? this.persistence.migrate?.(state, entry.version) : state
  }
}
