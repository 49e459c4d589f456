import type { Key } from '../../declare/keys.js'
import { obtain } from '../../util/collections.js'
import type { Provider } from '../collect/provider.js'

/** Who is asking for a key. */
export interface Asking {
  readonly consumer: Provider | undefined
  /** The services above it that some `.whenWithin()` names, nearest first. */
  readonly ancestors: readonly Key[]
}

/** The bindings of one name, by the question that they answer. */
interface Answers {
  plain: Provider[]
  readonly direct: Map<Key, Provider[]>
  readonly within: Map<Key, Provider[]>
}

/** Bindings of one key, indexed so that no question about them has to look at them all. */
export class BindingIndex {
  readonly #byName = new Map<string | undefined, Answers>()
  readonly #all = new Set<Provider>()

  constructor(providers: Iterable<Provider> = []) {
    for (const provider of providers) this.add(provider)
  }

  /** In the order in which they were added. */
  get all(): Provider[] {
    return [...this.#all]
  }

  get size(): number {
    return this.#all.size
  }

  has(provider: Provider): boolean {
    return this.#all.has(provider)
  }

  add(provider: Provider): void {
    this.#all.add(provider)
    for (const list of this.#listsFor(provider)) list.push(provider)
  }

  delete(provider: Provider): void {
    if (!this.#all.delete(provider)) return
    for (const list of this.#listsFor(provider)) list.splice(list.indexOf(provider), 1)
  }

  /** The others that answer a question which `provider` answers, so that only one of them can stand. */
  rivalsOf(provider: Provider): Provider[] {
    return [...new Set(this.#listsFor(provider).flat())].filter((other) => other !== provider)
  }

  /** Every binding of this name, whatever its conditions. */
  named(name: string | undefined): Provider[] {
    const answers = this.#byName.get(name)
    return [...new Set(answers && [answers.plain, ...answers.direct.values(), ...answers.within.values()].flat())]
  }

  /** The bindings of this name that have no condition, or one that names one of `keys`. */
  mentioning(name: string | undefined, keys: readonly Key[]): Provider[] {
    const answers = this.#byName.get(name)
    const conditional = keys.flatMap((key) => [answers?.direct.get(key) ?? [], answers?.within.get(key) ?? []].flat())
    return [...new Set([...(answers?.plain ?? []), ...conditional])]
  }

  /** The best bindings for the question: `.when()`, else the nearest `.whenWithin()`, else the plain ones. */
  choose(name: string | undefined, { consumer, ancestors }: Asking): readonly Provider[] {
    const answers = this.#byName.get(name)
    if (answers === undefined) return []
    const direct = answers.direct.size > 0 ? consumer?.identities.flatMap((key) => answers.direct.get(key) ?? []) : []
    if (direct?.length) return [...new Set(direct)]
    for (const ancestor of ancestors) {
      const within = answers.within.get(ancestor)
      if (within?.length) return within
    }
    return answers.plain
  }

  #listsFor({ data: { name, conditions } }: Provider): Provider[][] {
    const answers = obtain(this.#byName, name, () => ({ plain: [], direct: NO_CONDITIONS, within: NO_CONDITIONS }))
    if (conditions.length === 0) return [answers.plain]
    if (answers.direct === NO_CONDITIONS) Object.assign(answers, { direct: new Map(), within: new Map() })
    return conditions.map(({ key, direct }) => obtain(direct ? answers.direct : answers.within, key, () => []))
  }
}

/** Most bindings have none, and maps of their own would weigh on a large application. */
const NO_CONDITIONS = new Map<Key, Provider[]>()
