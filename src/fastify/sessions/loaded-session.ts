import { sessionConflict } from '../../errors/running.js'
import { entryIn, FIELD, type SessionData, type StoredState, withEntry } from './session.js'

/** One request's change to the state of one persisted service. */
export interface Change {
  readonly name: string
  readonly entry: StoredState | undefined
  /** The JSON of what the store must have for the change to apply. `undefined` applies over anything. */
  readonly expected: string | undefined
  /** It takes back an earlier change, and yields to whatever has happened since. */
  readonly undoes: boolean
  /** Set once it has gone to the store: what it took the place of. */
  applied: { readonly over: StoredState | undefined } | undefined
}

export const jsonOfEntry = (entry: StoredState | undefined): string => JSON.stringify(entry ?? null)

interface Seen {
  readonly value: unknown
  readonly json: unknown
}

function seen(value: unknown): Seen {
  try {
    return { value, json: JSON.stringify(value) }
  } catch {
    // A store in memory takes what JSON cannot. It counts as changed.
    return { value, json: Number.NaN }
  }
}

/** The fields of an object as they were at one moment. */
class Snapshot {
  readonly #fields: Map<string, Seen>

  constructor(
    object: unknown,
    private readonly ignored: readonly string[],
  ) {
    this.#fields = new Map(this.#entriesOf(object).map(([name, value]) => [name, seen(value)]))
  }

  accept(name: string, value: unknown): void {
    this.#fields.set(name, seen(value))
  }

  /** The fields that differ now. One that is gone has the value `undefined`. */
  changesIn(object: unknown): [string, unknown][] {
    const now = new Map(this.#entriesOf(object))
    return [...new Set([...this.#fields.keys(), ...now.keys()])]
      .map((name): [string, unknown] => [name, now.get(name)])
      .filter(([name, value]) => {
        const before = this.#fields.get(name)
        return before?.value !== value || before?.json !== seen(value).json
      })
  }

  #entriesOf(object: unknown): [string, unknown][] {
    return Object.entries(object ?? {}).filter(([name]) => !this.ignored.includes(name))
  }
}

/** What one request has loaded of a session, so that its save can hold its own changes and no more. */
export class LoadedSession {
  #fields = new Snapshot({}, [])
  #entries = new Snapshot({}, [])
  #pending: Change[] = []
  /** The store has had this session, so if it lacks it now, it was destroyed. */
  wasStored = false
  #toldItIsGone = false

  constructor(
    readonly id: string,
    /** The client has the id already. */
    readonly cameFromStore: boolean,
  ) {}

  get hasPending(): boolean {
    return this.#pending.length > 0
  }

  /** Takes `data` for what the store and this request agree on. */
  agreeOn(data: SessionData): void {
    this.wasStored = true
    this.#fields = new Snapshot(data, ['cookie', FIELD])
    this.#entries = new Snapshot(data[FIELD], [])
  }

  /** Notes what the library has put into the request's own copy, which is no change of the user's. */
  show(name: string, entry: StoredState | undefined): void {
    this.#entries.accept(name, entry)
  }

  stage(name: string, entry: StoredState, expected: string | undefined): Change {
    const change: Change = { name, entry, expected, undoes: false, applied: undefined }
    this.#pending.push(change)
    return change
  }

  withdraw(change: Change): void {
    const { name, entry, applied } = change
    this.#pending = this.#pending.filter((other) => other !== change)
    if (applied === undefined) return
    this.#pending.push({ name, entry: applied.over, expected: jsonOfEntry(entry), undoes: true, applied: undefined })
  }

  /** Marks the pending changes as sent to the store, and gives the entries that result. */
  applyPending(stored: unknown): unknown {
    let entries = stored
    const applied = new Map<Change, StoredState | undefined>()
    for (const change of this.#pending) {
      const over = entryIn(entries, change.name)
      if (change.expected === undefined || change.expected === jsonOfEntry(over)) {
        applied.set(change, over)
        entries = withEntry(entries, change.name, change.entry)
      } else if (!change.undoes) throw sessionConflict('overtaken')
    }
    for (const [change, over] of applied) change.applied = { over }
    this.#pending = []
    return entries
  }

  /** What to store: `stored` with the changes of this request, whose copy of the session is `own`. */
  merged(own: SessionData, stored: SessionData): SessionData {
    let entries = stored[FIELD]
    for (const [name, entry] of this.#entries.changesIn(own[FIELD]))
      entries = withEntry(entries, name, entry as StoredState)
    // A store may read what the session's class provides, such as its id.
    const result: SessionData = Object.assign(Object.create(Object.getPrototypeOf(own)), own)
    for (const name of Object.keys(result)) if (name !== 'cookie') delete result[name]
    const fields = new Map([
      ...Object.entries(stored),
      ...this.#fields.changesIn(own),
      [FIELD, this.applyPending(entries)],
    ])
    for (const [name, value] of fields) {
      const isOwn = name !== 'cookie' && !(name in result)
      if (isOwn && value !== undefined) result[name] = value
    }
    return result
  }

  /** The store no longer has the session. Throws if that loses a change, and once only for the user's own fields. */
  noteGone(own: SessionData): void {
    this.#pending = this.#pending.filter((change) => !change.undoes)
    if (!this.hasPending && (this.#toldItIsGone || this.#fields.changesIn(own).length === 0)) return
    this.#toldItIsGone = true
    throw sessionConflict('gone')
  }
}
