interface Seen {
  readonly value: unknown
  readonly json: unknown
}

/** A store with a serializer of its own may keep maps and sets, whose contents JSON leaves out. */
const withCollections = (_name: string, value: unknown): unknown =>
  value instanceof Map || value instanceof Set ? [...value] : value

function seen(value: unknown): Seen {
  if (typeof value !== 'object') return { value, json: undefined }
  try {
    // A replacer is slow, and a map or a set shows as `{}` without one.
    const json = JSON.stringify(value)
    return { value, json: json?.includes('{}') ? JSON.stringify(value, withCollections) : json }
  } catch {
    // A store in memory takes what JSON cannot. It counts as changed.
    return { value, json: Number.NaN }
  }
}

export interface Differences {
  /** A field that is gone has the value `undefined`. */
  readonly fields: readonly (readonly [string, unknown])[]
  /** Moves the snapshot on to these values. What has changed since they were read still differs afterwards. */
  accept(): void
}

/** The fields of an object as they were at one moment. */
export class Snapshot {
  readonly #fields: Map<string, Seen>

  constructor(
    object: unknown,
    private readonly ignored: readonly string[] = [],
  ) {
    this.#fields = new Map(this.#entriesOf(object).map(([name, value]) => [name, seen(value)]))
  }

  accept(name: string, value: unknown): void {
    this.#fields.set(name, seen(value))
  }

  compare(object: unknown): Differences {
    const values = new Map(this.#entriesOf(object))
    const changed = [...new Set([...this.#fields.keys(), ...values.keys()])]
      .map((name) => ({ name, before: this.#fields.get(name), now: seen(values.get(name)) }))
      .filter(({ before, now }) => !Object.is(before?.value, now.value) || before?.json !== now.json)
    return {
      fields: changed.map(({ name, now }) => [name, now.value]),
      accept: (): void => {
        for (const { name, before, now } of changed) if (this.#fields.get(name) === before) this.#fields.set(name, now)
      },
    }
  }

  #entriesOf(object: unknown): [string, unknown][] {
    return Object.entries(object ?? {}).filter(([name]) => !this.ignored.includes(name))
  }
}
