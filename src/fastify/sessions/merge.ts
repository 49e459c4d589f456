// A three-way merge of JSON. It never makes up a value: where it cannot keep both changes, it reports a conflict.

const CONFLICT: unique symbol = Symbol('conflict')

type Fields = Record<string, unknown>

const textOf = (value: unknown): string | undefined => JSON.stringify(value)

const isSame = (one: unknown, other: unknown): boolean => one === other || textOf(one) === textOf(other)

const isFields = (value: unknown): value is Fields =>
  typeof value === 'object' && value !== null && !Array.isArray(value)

/** How far, in milliseconds, a time that was just taken may lie behind this machine's clock, or ahead of it. */
const [CLOCK_BEHIND, CLOCK_AHEAD] = [600_000, 5000]

/** Whether it looks like a recent `Date.now()`. A count would have to stand at nearly two trillion. */
const isRecentTime = (value: number): boolean => value > Date.now() - CLOCK_BEHIND && value < Date.now() + CLOCK_AHEAD

/** A new number or structure tends to be worked out from the old one. Anything else is simply set. */
const isDerived = (value: unknown): boolean =>
  typeof value === 'number' ? !isRecentTime(value) : typeof value === 'object' && value !== null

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

/** For each element of `list`, its index in `base`, or -1 if it is new. The indices rise. */
function align(base: readonly string[], list: readonly string[]): number[] {
  const indices = list.map(() => -1)
  let [start, baseEnd, end] = [0, base.length, list.length]
  for (; start < baseEnd && start < end && base[start] === list[start]; start++) indices[start] = start
  while (baseEnd > start && end > start && base[baseEnd - 1] === list[end - 1]) indices[--end] = --baseEnd
  for (let [at, next] = [start, start]; at < end; at++) {
    const index = base.indexOf(list[at] as string, next)
    if (index < 0 || index >= baseEnd) continue
    indices[at] = index
    next = index + 1
  }
  // Where values repeat, the search above may see a shift in what was only an assignment.
  const inPlace = list.map((element, index) => (element === base[index] ? index : -1))
  const matches = (found: number[]): number => found.filter((index) => index >= 0).length
  return list.length === base.length && matches(inPlace) >= matches(indices) ? inPlace : indices
}

/** How a list differs from its base. Elements are JSON text. */
class ListEdit {
  readonly kept = new Set<number>()
  /** New elements that stand one for one in the place of old ones, by index in the base. */
  readonly replaced = new Map<number, string>()
  /** Other new elements, by the index in the base that they stand before. */
  readonly added = new Map<number, string[]>()

  constructor(
    private readonly base: readonly string[],
    list: readonly string[],
  ) {
    let [next, from] = [0, 0]
    for (const [at, index] of [...align(base, list), base.length].entries()) {
      if (index < 0) continue
      const elements = list.slice(from, at)
      if (elements.length !== index - next) this.added.set(index, elements)
      else for (const [offset, element] of elements.entries()) this.replaced.set(next + offset, element)
      this.kept.add(index)
      next = index + 1
      from = at + 1
    }
  }

  /** Whether an element that is not kept may have been moved or edited, and not just removed or set. */
  reuses(index: number): boolean {
    const element = this.base[index] as string
    let next = index
    while (!this.kept.has(next)) next++
    if ((this.replaced.has(index) || this.added.get(next)?.length) && isDerived(JSON.parse(element))) return true
    return [...this.replaced.values(), ...this.added.values()].flat().includes(element)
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
    merged.push(...edits.map((edit) => edit.added.get(index) ?? []))
    if (index === base.length) break
    const keepers = edits.filter((edit) => edit.kept.has(index)).length
    const replacements = edits.flatMap((edit) => edit.replaced.get(index) ?? [])
    if (keepers === 0 && edits.some((edit) => edit.reuses(index))) return CONFLICT
    if (replacements.length > 1 && replacements.some((element) => isDerived(JSON.parse(element)))) return CONFLICT
    merged.push(keepers === edits.length ? [base[index] as string] : replacements.slice(-1))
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
