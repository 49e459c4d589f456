// A table reads: in this state, this event leads to that state. An event that a row does not list changes nothing.

type Table = Readonly<Record<string, Readonly<Record<string, string>>>>

type EventOf<T extends Table> = { [Name in keyof T]: keyof T[Name] }[keyof T]

/** A state, with the state that each event leads to. */
export type State<T extends Table> = { readonly name: keyof T } & { readonly [Event in EventOf<T>]: State<T> }

/** Links a table's states to each other, so that a transition is one property read. */
export function link<T extends Table>(table: T): { readonly [Name in keyof T]: State<T> } {
  const events = [...new Set(Object.values(table).flatMap(Object.keys))]
  const states = Object.fromEntries(Object.keys(table).map((name) => [name, { name } as Record<string, unknown>]))
  for (const [name, state] of Object.entries(states)) {
    for (const event of events) state[event] = states[table[name]?.[event] ?? name]
  }
  return states as never
}
