// `load` usually replaces an instance's arrays and objects, and a handler may still have the old ones in variables. They
// are never edited to match: one may be shared with other code, or kept as a record of what was there before.
import { isDeepStrictEqual } from 'node:util'
import type { Persistence } from '../../declare/binding-data.js'

/** A socket's instance is loaded again for each message, so only the first load and the latest ones are remembered. */
const REMEMBERED_LOADS = 8

type Part = Record<string, unknown>

/** What `save` gave before a load, and those of its parts that the load replaced, with their entries at that time. */
interface Replaced {
  readonly saved: unknown
  readonly parts: Map<Part, unknown[]>
}

const isPart = (value: unknown): value is Part => typeof value === 'object' && value !== null

/** The arrays and objects in `value`, itself included. */
function partsOf(value: unknown): Set<Part> {
  const parts = new Set([value].filter(isPart))
  for (const part of parts) {
    if (typeof part.toJSON !== 'function') for (const inner of Object.values(part)) if (isPart(inner)) parts.add(inner)
  }
  return parts
}

const contentsOf = (part: Part): unknown[] => Object.entries(part).flat()

function hasChanged(part: Part, before: unknown[]): boolean {
  const now = contentsOf(part)
  return now.length !== before.length || now.some((value, index) => !Object.is(value, before[index]))
}

/** `value`, with each part exchanged for an equal one at the same place in `olds`. Itself if there is none. */
function withOldParts(value: unknown, olds: unknown[], inUse: Set<Part>): unknown {
  const candidates = olds.filter(isPart)
  if (!isPart(value) || candidates.length === 0) return value
  // A `load` that copies into the instance's own array must not be given that array.
  const equal = candidates.find((old) => isDeepStrictEqual(old, value) && ![...partsOf(old)].some((p) => inUse.has(p)))
  if (equal !== undefined) return equal
  const entries = Object.entries(value).map(([name, inner]) => {
    const oldInners = candidates.filter((old) => Object.hasOwn(old, name)).map((old) => old[name])
    return [name, withOldParts(inner, oldInners, inUse)] as const
  })
  if (entries.every(([name, inner]) => inner === value[name])) return value
  return Array.isArray(value) ? entries.map(([, inner]) => inner) : Object.fromEntries(entries)
}

/** Loads state into an instance that is in use. It keeps the parts that are the same, and notices writes to the others. */
export class Reloader {
  readonly #replaced: Replaced[] = []

  constructor(
    private readonly persistence: Persistence<unknown, unknown>,
    private readonly instance: unknown,
  ) {}

  /** Code has changed an array or object that is no longer part of the instance. */
  get hasLostWrite(): boolean {
    const changed = this.#replaced.flatMap(({ parts }) => [...parts].filter((entry) => hasChanged(...entry)))
    if (changed.length === 0) return false
    try {
      const inUse = partsOf(this.#save())
      return changed.some(([part]) => !inUse.has(part))
    } catch {
      // A disposed instance may refuse `save`.
      return true
    }
  }

  load(state: string): void {
    const { persistence, instance } = this
    const saved = this.#save()
    if (JSON.stringify(saved) === state) return
    const parts = new Map([...partsOf(saved)].map((part) => [part, contentsOf(part)]))
    this.#forget(parts.keys())
    if (this.#replaced.push({ saved, parts }) > REMEMBERED_LOADS) this.#replaced.splice(1, 1)

    // Only a first load shows which parts `load` replaces, and that it does not append.
    persistence.load(instance, JSON.parse(state))
    const loaded = this.#save()
    if (isDeepStrictEqual(JSON.parse(JSON.stringify(loaded) ?? 'null'), JSON.parse(state))) {
      const fresh = JSON.parse(state)
      const kept = withOldParts(fresh, this.#replaced.map(({ saved }) => saved).reverse(), partsOf(loaded))
      if (kept !== fresh) persistence.load(instance, kept)
    }
    this.#forget(partsOf(this.#save()))
  }

  #save(): unknown {
    return this.persistence.save(this.instance)
  }

  #forget(inUse: Iterable<Part>): void {
    for (const part of inUse) for (const { parts } of this.#replaced) parts.delete(part)
  }
}
