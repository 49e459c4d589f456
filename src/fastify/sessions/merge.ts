// A three-way merge of JSON. It never makes up a value: where it cannot keep both changes, it reports a conflict.

const CONFLICT: unique symbol = Symbol('conflict')

type Fields = Record<string, unknown>

const textOf = (value: unknown): string | undefined => JSON.stringify(value)

const isSame = (one: unknown, other: unknown): boolean => one === other || textOf(one) === textOf(other)

const isFields = (value: unknown): value is Fields =>
  typeof value === 'object' && value !== null && !Array.isArray(value)

/** A new number or structure tends to be worked out from the old one. Anything else is simply set. */
const isDerived = (value: unknown): boolean =>
  typeof value === 'number' || (typeof value === 'object' && value !== null)

function mergeFields(base: Fields, earlier: Fields, later: Fields): unknown {
  const merged: [string, unknown][] = []
  for (const name of new Set([...Object.keys(earlier), ...Object.keys(later)])) {
    const fieldOf = (fields: Fields): unknown => (Object.hasOwn(fields, name) ? fields[name] : undefined)
    const value = merge(fieldOf(base), fieldOf(earlier), fieldOf(later))
    if (value === CONFLICT) return CONFLICT
    if (value !== undefined) merged.push([name, value])
  }
  return Object.fromEntries(merged)
}

/** How a list differs from its base. Elements are JSON text. */
class ListEdit {
  readonly #kept = new Set<number>()
  /** New elements, by the index in the base that they stand before. */
  readonly #added = new Map<number, string[]>()

  constructor(
    private readonly base: readonly string[],
    list: readonly string[],
  ) {
    let [start, baseEnd, end] = [0, base.length, list.length]
    while (start < baseEnd && start < end && base[start] === list[start]) this.#kept.add(start++)
    for (; baseEnd > start && end > start && base[baseEnd - 1] === list[end - 1]; end--) this.#kept.add(--baseEnd)
    let added: string[] = []
    let next = start
    for (const element of list.slice(start, end)) {
      const index = base.indexOf(element, next)
      if (index < 0 || index >= baseEnd) added.push(element)
      else {
        this.#kept.add(index)
        this.#added.set(index, added)
        added = []
        next = index + 1
      }
    }
    this.#added.set(baseEnd, added)
  }

  keeps(index: number): boolean {
    return this.#kept.has(index)
  }

  addedBefore(index: number): readonly string[] {
    return this.#added.get(index) ?? []
  }

  /** Whether an element that is not kept may have been moved or edited, and not just removed. */
  reuses(index: number): boolean {
    const element = this.base[index] as string
    let next = index
    while (next < this.base.length && !this.keeps(next)) next++
    if (this.addedBefore(next).length > 0 && isDerived(JSON.parse(element))) return true
    return [...this.#added.values()].some((added) => added.includes(element))
  }
}

function mergeLists(...lists: [unknown[], unknown[], unknown[]]): unknown {
  const [base, earlier, later] = lists.map((list) => list.map(textOf)) as [string[], string[], string[]]
  const parse = (elements: readonly unknown[]): unknown => JSON.parse(`[${elements.join()}]`)
  const isInPlace =
    earlier.length === base.length &&
    later.length === base.length &&
    base.every((element, index) => element === earlier[index] || element === later[index])
  if (isInPlace) return parse(base.map((element, index) => (element === later[index] ? earlier : later)[index]))

  const edits = [new ListEdit(base, earlier), new ListEdit(base, later)]
  const merged: (readonly string[])[] = []
  for (let index = 0; index <= base.length; index++) {
    merged.push(...edits.map((edit) => edit.addedBefore(index)))
    if (index === base.length) break
    const keepers = edits.filter((edit) => edit.keeps(index)).length
    if (keepers === edits.length) merged.push([base[index] as string])
    else if (keepers === 0 && edits.some((edit) => edit.reuses(index))) return CONFLICT
  }
  return parse(merged.flat())
}

function merge(base: unknown, earlier: unknown, later: unknown): unknown {
  if (isSame(base, earlier)) return later
  if (isSame(base, later)) return earlier
  const [fields, list] = [base ?? {}, base ?? []]
  if (isFields(fields) && isFields(earlier) && isFields(later)) return mergeFields(fields, earlier, later)
  if (Array.isArray(list) && Array.isArray(earlier) && Array.isArray(later)) return mergeLists(list, earlier, later)
  // Two equal numbers conflict too: both may have counted one up.
  return isDerived(earlier) || isDerived(later) ? CONFLICT : later
}

/** The JSON that has both changes to `base`, or `undefined` if they conflict. */
export function mergeJson(base: string, earlier: string, later: string): string | undefined {
  if (base === earlier) return later
  const merged = merge(JSON.parse(base), JSON.parse(earlier), JSON.parse(later))
  return merged === CONFLICT ? undefined : textOf(merged)
}
