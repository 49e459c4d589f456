/** What `keyed` gives: a read-only map whose values are made on first `get`. */
export class LazyMap<V> implements ReadonlyMap<string, V> {
  readonly #makers: ReadonlyMap<string, () => V>

  constructor(makers: ReadonlyMap<string, () => V>) {
    this.#makers = makers
  }

  get size(): number {
    return this.#makers.size
  }

  has(name: string): boolean {
    return this.#makers.has(name)
  }

  get(name: string): V | undefined {
    return this.#makers.get(name)?.()
  }

  keys(): MapIterator<string> {
    return this.#makers.keys()
  }

  *values(): MapIterator<V> {
    for (const make of this.#makers.values()) yield make()
  }

  *entries(): MapIterator<[string, V]> {
    for (const [name, make] of this.#makers) yield [name, make()]
  }

  [Symbol.iterator](): MapIterator<[string, V]> {
    return this.entries()
  }

  forEach(visit: (value: V, name: string, map: ReadonlyMap<string, V>) => void, self?: unknown): void {
    for (const [name, value] of this) visit.call(self, value, name, this)
  }
}
