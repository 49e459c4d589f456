interface MapLike<K, V> {
  get(key: K): V | undefined
  set(key: K, value: V): unknown
}

/** The value under `key`, made and stored first if there is none. */
export function obtain<K, V>(store: MapLike<K, V>, key: K, make: () => NoInfer<V>): V {
  let value = store.get(key)
  if (value === undefined) {
    value = make()
    store.set(key, value)
  }
  return value
}

/** Everything that `roots` lead to, themselves included, nearest first. */
export function reachable<T>(roots: Iterable<T>, edges: (item: T) => Iterable<T>): Set<T> {
  const found = new Set(roots)
  for (const item of found) for (const next of edges(item)) found.add(next)
  return found
}

interface Visit<T> {
  readonly item: T
  readonly edges: readonly T[]
  readonly position: number
  low: number
  followed: number
}

const PLACED = Number.POSITIVE_INFINITY

/**
 * The strongly connected components that `roots` lead to, each after those it points at (Tarjan's algorithm).
 * It keeps its own stack, since a graph can be deeper than the call stack.
 */
export function components<T>(roots: Iterable<T>, edges: (item: T) => readonly T[]): T[][] {
  const found: T[][] = []
  const positions = new Map<T, number>()
  const unplaced: T[] = []
  const visits: Visit<T>[] = []
  const enter = (item: T): void => {
    const position = unplaced.push(item) - 1
    positions.set(item, position)
    visits.push({ item, edges: edges(item), position, low: position, followed: 0 })
  }
  for (const root of roots) {
    if (!positions.has(root)) enter(root)
    for (let visit = visits.at(-1); visit !== undefined; visit = visits.at(-1)) {
      if (visit.followed < visit.edges.length) {
        const next = visit.edges[visit.followed++] as T
        const position = positions.get(next)
        if (position === undefined) enter(next)
        else visit.low = Math.min(visit.low, position)
        continue
      }
      visits.pop()
      const parent = visits.at(-1)
      if (parent !== undefined) parent.low = Math.min(parent.low, visit.low)
      if (visit.low !== visit.position) continue
      const component = unplaced.splice(visit.position)
      for (const item of component) positions.set(item, PLACED)
      found.push(component)
    }
  }
  return found
}

/** Everything that `roots` lead to, each after what it points at. */
export const dependenciesFirst = <T>(roots: Iterable<T>, edges: (item: T) => readonly T[]): T[] =>
  components(roots, edges).flat()
