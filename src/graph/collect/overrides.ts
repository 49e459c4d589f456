import type { BindingData, Condition } from '../../declare/binding-data.js'
import { BUILT_INS } from '../../declare/built-ins.js'
import { genericOf, type Key } from '../../declare/keys.js'
import type { Module } from '../../declare/module.js'
import { unusedOverride } from '../../errors/wiring.js'
import { obtain } from '../../util/collections.js'
import type { Problems } from '../check/problems.js'
import { BindingIndex } from '../link/binding-index.js'
import type { PlanNode } from '../node.js'
import { labelOf, Provider } from './provider.js'

/** The application's bindings, as overrides change them. */
export interface Overridable {
  readonly collections: ReadonlyMap<Key, ReadonlySet<Provider>>
  readonly ancestors: Set<Key>
  named(key: Key, name: string | undefined): Provider[]
  add(provider: Provider): void
  remove(provider: Provider): void
}

const hasCondition = ({ conditions }: BindingData, { key, direct }: Condition): boolean =>
  conditions.some((one) => one.key === key && one.direct === direct)

const isPlain = (data: BindingData): boolean => !data.decorates && data.name === undefined && data.clash !== 'append'

/** Puts the option `overrides` in the place of the bindings that they match. */
export class Overrides {
  /** The overrides of keys that need no binding, such as `LOGGER`. Every module sees them. */
  readonly builtIns = new Map<Key, BindingIndex>()
  readonly unused = new Set<BindingData>()
  /** The overrides with a condition that no binding has, each with its providers. A consumer must ask for one. */
  readonly #narrowing = new Map<BindingData, Provider[]>()

  constructor(
    private readonly registry: Overridable,
    private readonly problems: Problems,
  ) {}

  /** The override for a key that only a controller list or the fallback binds. */
  takeFor(key: Key): BindingData | undefined {
    const found = [...this.unused].findLast((data) => data.key === key && isPlain(data))
    if (found !== undefined) this.unused.delete(found)
    return found
  }

  reportUnused(nodes: readonly PlanNode[]): void {
    const isAskedFor = (providers: readonly Provider[]): boolean =>
      nodes.some(({ provider, consumer }) => consumer !== undefined && providers.includes(provider?.origin as Provider))
    const idle = [...this.#narrowing].flatMap(([data, providers]) => (isAskedFor(providers) ? [] : data))
    for (const { key, name } of [...this.unused, ...idle]) {
      this.problems.add(unusedOverride({ name: labelOf(key, name), lifetime: 'override' }))
    }
  }

  #overrideBuiltIn(provider: Provider): void {
    const index = obtain(this.builtIns, provider.key, () => new BindingIndex())
    for (const rival of index.rivalsOf(provider)) index.delete(rival)
    for (const { key, direct } of provider.data.conditions) if (!direct) this.registry.ancestors.add(key)
    index.add(provider)
  }

  /** Takes over the override's conditions, and leaves every other consumer with the binding that it had. */
  #overrideWhere(data: BindingData): Provider[] {
    const exact = this.registry.named(data.key, data.name)
    const generic = genericOf(data.key)
    const family = [...exact, ...(generic === undefined ? [] : this.registry.named(generic, data.name))]
    const taken = new Map<Module, { readonly clash: BindingData['clash']; readonly conditions: Set<Condition> }>()
    for (const condition of data.conditions) {
      const holders = family.filter((provider) => hasCondition(provider.data, condition))
      for (const { module, data: old } of holders.length > 0 ? holders : family) {
        obtain(taken, module, () => ({
          clash: old.clash === 'ifMissing' ? old.clash : undefined,
          conditions: new Set<Condition>(),
        })).conditions.add(condition)
      }
    }
    for (const provider of exact) {
      const conditions = provider.data.conditions.filter((condition) => !hasCondition(data, condition))
      if (conditions.length === provider.data.conditions.length) continue
      this.registry.remove(provider)
      if (conditions.length > 0) this.registry.add(new Provider({ ...provider.data, conditions }, provider.module))
    }
    const added = [...taken].map(
      ([module, { clash, conditions }]) => new Provider({ ...data, clash, conditions: [...conditions] }, module),
    )
    for (const provider of added) this.registry.add(provider)
    const matchesSome = data.conditions.some((one) => family.some((provider) => hasCondition(provider.data, one)))
    if (!matchesSome && added.length > 0) this.#narrowing.set(data, added)
    return added
  }

  apply(overrides: readonly BindingData[], root: Module): void {
    const declaredMembers = new Map([...this.registry.collections].map(([key, members]) => [key, [...members]]))
    for (const data of overrides) {
      const isBuiltIn = BUILT_INS.has(data.key) && isPlain(data)
      if (isBuiltIn) this.#overrideBuiltIn(new Provider(data, root))
      if (data.conditions.length > 0 && !data.decorates && data.clash !== 'append') {
        if (this.#overrideWhere(data).length === 0 && !isBuiltIn) this.unused.add(data)
        continue
      }
      const sharesCondition = ({ data: other }: Provider): boolean =>
        data.conditions.length === 0 || data.conditions.some((condition) => hasCondition(other, condition))
      const candidates = (key: Key | undefined): Provider[] => {
        if (key === undefined) return []
        return data.clash === 'append'
          ? (declaredMembers.get(key) ?? [])
          : this.registry.named(key, data.name).filter(sharesCondition)
      }
      const exact = candidates(data.key)
      const replaced = exact.length > 0 ? exact : candidates(genericOf(data.key))
      if (replaced.length === 0 && !isBuiltIn) this.unused.add(data)
      if (!data.decorates) for (const provider of exact) this.registry.remove(provider)
      // Overrides of a collection stand in for all of it, once each.
      for (const { module, data: old } of data.clash === 'append' ? replaced.slice(0, 1) : replaced) {
        const clash = data.clash === 'append' ? data.clash : old.clash
        this.registry.add(new Provider({ ...data, conditions: old.conditions, clash }, module))
      }
    }
  }
}
