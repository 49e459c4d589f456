// A table reads: in this state, this event leads to that state. An event that a row does not list changes nothing.

type Table = Readonly<Record<string, Readonly<Record<string, string>>>>

type EventOf<T extends Table> = { [Name in keyof T]: keyof T[Name] }[keyof T]

/** The number of a state's row. V8 stores and compares a small integer in a third of the code that an object takes. */
export type State<T extends Table> = number & { readonly of: T }

export type States<T extends Table> = { readonly [Name in keyof T]: State<T> } & {
  /** For each event, gives the state that it leads to. */
  readonly after: { readonly [Event in EventOf<T>]: (state: State<T>) => State<T> }
  readonly names: readonly (keyof T)[]
}

/** Packs the next state of up to eight rows into an integer, four bits for each, so that looking one up reads no memory. */
const pack = (next: readonly number[]): number => next.reduce((bits, state, row) => bits | (state << (4 * row)), 0)

/** A shift counts modulo 32, so row 8 is at the start of `high`. */
const unpacker =
  (low: number, high: number) =>
  (state: number): number =>
    ((state < 8 ? low : high) >> (state << 2)) & 15

/** Numbers a table's states in the order of its rows, of which there may be sixteen. */
export function numberStates<T extends Table>(table: T): States<T> {
  const names = Object.keys(table)
  const transition = (event: string): ((state: number) => number) => {
    const next = names.map((name) => names.indexOf(table[name]?.[event] ?? name))
    return unpacker(pack(next.slice(0, 8)), pack(next.slice(8)))
  }
  const events = [...new Set(Object.values(table).flatMap(Object.keys))]
  const after = Object.fromEntries(events.map((event) => [event, transition(event)]))
  return { ...Object.fromEntries(names.map((name, row) => [name, row])), after, names } as never
}
