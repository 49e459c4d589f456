import { sessionConflict } from '../../errors/running.js'
import { type NewestEntries, tick } from './newest-entries.js'
import { entryIn, FIELD, type SessionData, type StoredState, withEntry } from './session.js'
import { type Differences, Snapshot } from './snapshot.js'

/** A change to the stored state of one persisted service. */
export interface Change {
  readonly name: string
  /** It takes back an earlier change, so nothing is lost if the session has gone. */
  readonly undoes: boolean
  /** The entry to store in place of `over`. `found` is what the store had before this write. Throws on a conflict. */
  applyTo(over: StoredState | undefined, found: StoredState | undefined): StoredState | undefined
  stored(over: StoredState | undefined, entry: StoredState | undefined): void
}

/** What to store, and what to call once that is stored. */
export interface Write {
  readonly data: SessionData
  stored(): void
}

/** An object like `model` with these fields. A store may read what the session's class provides, such as its id. */
export function copyWith(model: object, fields: Iterable<readonly [string, unknown]>): SessionData {
  const copy = Object.create(Object.getPrototypeOf(model))
  for (const symbol of Object.getOwnPropertySymbols(model)) copy[symbol] = Reflect.get(model, symbol)
  for (const [name, value] of fields) {
    // Assignment would go to an accessor of that name.
    if (name in copy) Object.defineProperty(copy, name, { value, enumerable: true, writable: true, configurable: true })
    else copy[name] = value
  }
  return copy
}

function withDifferences(stored: unknown, { fields }: Differences): unknown {
  let entries = stored
  for (const [name, entry] of fields) entries = withEntry(entries, name, entry as StoredState | undefined)
  return entries
}

/** The stored cookie, which JSON may have flattened, in the class that stores expect. */
function restoreCookie(own: unknown, stored: unknown): unknown {
  if (!(own instanceof Object && stored instanceof Object)) return own
  if (Object.getPrototypeOf(own) === Object.getPrototypeOf(stored)) return stored
  const cookie = copyWith(own, Object.entries(own))
  for (const [name, value] of Object.entries(stored)) {
    Reflect.set(cookie, name, name === 'expires' && value ? new Date(value) : value)
  }
  return cookie
}

/** What one request has loaded of a session, so that its save can hold its own changes and no more. */
export class LoadedSession {
  /** The request's changes to persisted state that the next save is to carry. */
  readonly pending = new Set<Change>()
  /** The store has had this session, so if it lacks it now, it was destroyed. */
  wasStored: boolean
  /** The client has the id already. */
  readonly cameFromStore: boolean
  readonly #fields: Snapshot
  readonly #entries: Snapshot
  #toldItIsGone = false

  constructor(
    readonly id: string,
    readonly newest: NewestEntries,
    /** Absent for a new session. */
    data: SessionData | undefined,
  ) {
    this.cameFromStore = data !== undefined
    this.wasStored = this.cameFromStore
    this.#fields = new Snapshot(data, ['cookie', FIELD])
    this.#entries = new Snapshot(data?.[FIELD])
  }

  /** Notes what the library has put into the request's own copy, which is no change of the user's. */
  show(name: string, entry: StoredState | undefined): void {
    this.#entries.accept(name, entry)
  }

  /** The newest that is known of an entry, or else what the user has made of it in the request's copy `own`. */
  newestEntry(own: SessionData, name: string): StoredState | undefined {
    return entryIn(withDifferences(this.newest.entries, this.#entries.compare(own[FIELD])), name)
  }

  isChanged(own: SessionData): boolean {
    return this.#fields.compare(own).fields.length > 0 || this.#entries.compare(own[FIELD]).fields.length > 0
  }

  /**
   * `stored` with `changes` and with what the request has changed in its copy `own`. A write that sends no cookie
   * keeps the stored one: the request's may be hours old, and stores take the session's expiry from it.
   */
  merge(own: SessionData, stored: SessionData | undefined, changes: readonly Change[], keepsCookie: boolean): Write {
    const [ownFields, ownEntries] = [this.#fields.compare(own), this.#entries.compare(own[FIELD])]
    let entries = withDifferences(stored?.[FIELD], ownEntries)
    const steps = changes.map((change) => {
      const over = entryIn(entries, change.name)
      const entry = change.applyTo(over, entryIn(stored?.[FIELD], change.name))
      entries = withEntry(entries, change.name, entry)
      return { change, over, entry }
    })
    const fields = new Map([
      ...Object.entries(stored ?? {}),
      ...ownFields.fields,
      ['cookie', keepsCookie ? restoreCookie(own.cookie, stored?.cookie) : own.cookie],
      [FIELD, entries],
    ])
    for (const [name, value] of fields) if (value === undefined) fields.delete(name)
    return {
      data: copyWith(own, fields),
      stored: (): void => {
        this.wasStored = true
        this.newest.saw(entries, tick())
        ownFields.accept()
        ownEntries.accept()
        for (const { change, over, entry } of steps) {
          this.pending.delete(change)
          change.stored(over, entry)
        }
      },
    }
  }

  /** The store no longer has the session. Throws if that loses a change, and once only for the user's own fields. */
  noteGone(own: SessionData, changes: readonly Change[]): void {
    const losesState = changes.some((change) => !change.undoes)
    if (!losesState && (this.#toldItIsGone || this.#fields.compare(own).fields.length === 0)) return
    this.#toldItIsGone = true
    throw sessionConflict('gone')
  }
}
