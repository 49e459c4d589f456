import { AnyBinding } from '../../declare/binding.js'
import { type BindingData, commits, type Profile } from '../../declare/binding-data.js'
import { Form, type SettingShape } from '../../declare/dependencies.js'
import { Interceptor } from '../../declare/interception.js'
import { genericOf, isKey, type Key } from '../../declare/keys.js'
import type { Module } from '../../declare/module.js'
import { saysFalse } from '../../declare/settings.js'
import { profileMisspelt } from '../../errors/warnings.js'
import { duplicate, unusedOverride, wrongEntry } from '../../errors/wiring.js'
import { obtain } from '../../util/collections.js'
import type { Problems } from '../check/problems.js'
import { BindingIndex } from '../link/binding-index.js'
import { stepOf } from '../node.js'
import type { GraphOptions } from '../options.js'
import { labelOf, Provider } from './provider.js'
import { rawSetting, readSetting, type Settings } from './read-setting.js'

const lettersOf = (name: unknown): unknown =>
  typeof name === 'string'
    ? name
        .normalize('NFKC')
        .toLowerCase()
        .replace(/^[.'"]+|[.,;'"]+$/g, '')
    : name

/** Every binding of the application by key, after profiles, clashes within a module, and overrides. */
export class Registry {
  /** In declaration order, imports first. */
  readonly providers = new Set<Provider>()
  /** By key, then by the module that binds it. */
  readonly bound = new Map<Key, Map<Module, BindingIndex>>()
  readonly collections = new Map<Key, Set<Provider>>()
  readonly decorators: Provider[] = []
  readonly interceptors: { readonly rule: Interceptor; readonly module: Module }[] = []
  /** Keys that `scope.supply` takes. One stays here when overridden, so that the code supplying it still runs. */
  readonly suppliable = new Set<Key>()
  /** Keys that some `.whenWithin()` names. */
  readonly ancestors = new Set<Key>()
  readonly settings: Settings
  readonly #profiles: readonly unknown[]
  readonly #unusedOverrides = new Set<BindingData>()
  #added = 0

  constructor(
    modules: readonly Module[],
    options: GraphOptions,
    private readonly problems: Problems,
  ) {
    this.settings = options.settings ?? process.env
    this.#profiles = options.profiles?.map((name) => (typeof name === 'string' ? name.trim() : name)) ?? [
      rawSetting(this.settings, 'NODE_ENV'),
    ]
    for (const module of modules) {
      for (const [index, entry] of flatten(module.binds).entries()) {
        if (entry instanceof Interceptor) this.interceptors.push({ rule: entry, module })
        else if (this.#counts(entry, `entry ${index + 1} in the binds of module ${module.name}`)) {
          this.add(new Provider(entry.data, module))
        }
      }
    }
    const overrides = flatten(options.overrides ?? []).filter((entry, index): entry is AnyBinding =>
      this.#counts(entry, `entry ${index + 1} in overrides`),
    )
    this.#override(overrides.map(({ data }) => data))
  }

  /** Whether some binding has something to commit. An override that is unused so far may yet serve the fallback. */
  get commits(): boolean {
    const declared = [...this.providers, ...this.decorators].map(({ data }) => data)
    return [...declared, ...this.#unusedOverrides].some((data) => commits(data) || data.persistence !== undefined)
  }

  add(provider: Provider): void {
    const { data, module } = provider
    if (data.source.type === 'supplied') this.suppliable.add(data.key)
    for (const { key, direct } of data.conditions) if (!direct) this.ancestors.add(key)
    provider.order = this.#added++
    if (data.decorates) return void this.decorators.push(provider)
    this.providers.add(provider)
    if (data.clash === 'append') obtain(this.collections, data.key, () => new Set()).add(provider)
    if (data.clash === 'append' && data.name === undefined) return

    const byModule = obtain(this.bound, data.key, () => new Map())
    const bound = obtain(byModule, module, () => new BindingIndex())
    bound.add(provider)
    for (const rival of bound.size > 1 ? bound.rivalsOf(provider) : []) {
      const wins = data.clash === 'replace' || (rival.data.clash === 'ifMissing' && data.clash !== 'ifMissing')
      if (!wins && data.clash !== 'ifMissing')
        this.problems.add(duplicate(stepOf(provider, data.lifetime ?? 'transient')))
      this.#remove(wins ? rival : provider)
      if (!wins) return
    }
  }

  /** The bindings of a key that have this name, in whichever module. */
  named(key: Key, name: string | undefined): Provider[] {
    return [...(this.bound.get(key)?.values() ?? [])].flatMap((index) => index.named(name))
  }

  membersOf(key: Key | undefined): Provider[] {
    return [...((key && this.collections.get(key)) ?? [])]
  }

  /** The override for a key that only a controller list or the fallback binds. */
  overrideFor(key: Key): BindingData | undefined {
    const found = [...this.#unusedOverrides].findLast((data) => data.key === key && isPlain(data))
    if (found !== undefined) this.#unusedOverrides.delete(found)
    return found
  }

  reportUnusedOverrides(): void {
    for (const { key, name } of this.#unusedOverrides) {
      this.problems.add(unusedOverride({ name: labelOf(key, name), lifetime: 'override' }))
    }
  }

  #remove(provider: Provider): void {
    this.providers.delete(provider)
    this.bound.get(provider.key)?.get(provider.module)?.delete(provider)
    this.collections.get(provider.key)?.delete(provider)
  }

  #counts(entry: unknown, position: string): entry is AnyBinding {
    if (!(entry instanceof AnyBinding)) {
      this.problems.add(wrongEntry(position, 'a binding from bind()', entry))
      return false
    }
    const { key, conditions, profiles } = entry.data
    const keys = [key, ...conditions.map((condition) => condition.key)]
    for (const named of keys) {
      if (!isKey(named)) this.problems.add(wrongEntry(`a key of ${position}`, 'a class or a token', named))
    }
    return keys.every(isKey) && profiles.every((profile) => this.#active(profile) !== profile.negated)
  }

  #isChosen(names: readonly string[]): boolean {
    if (names.some((name) => this.#profiles.includes(name))) return true
    const near = names.find((name) => this.#profiles.some((given) => lettersOf(given) === lettersOf(name)))
    if (near !== undefined) this.problems.warnings.add(profileMisspelt(near))
    return false
  }

  #active({ when }: Profile): boolean {
    if (!(when instanceof Form)) return this.#isChosen(when)
    const reading = readSetting(when.shape as SettingShape, this.settings, true)
    if (reading.problem === undefined) return Boolean(reading.value) && !saysFalse(reading.value)
    this.problems.add(reading.problem([]))
    return false
  }

  #override(overrides: readonly BindingData[]): void {
    const declaredMembers = new Map([...this.collections].map(([key, members]) => [key, [...members]]))
    for (const data of overrides) {
      const sharesCondition = ({ data: other }: Provider): boolean =>
        data.conditions.length === 0 ||
        data.conditions.some(({ key, direct }) =>
          other.conditions.some((one) => one.key === key && one.direct === direct),
        )
      const candidates = (key: Key | undefined): Provider[] => {
        if (key === undefined) return []
        return data.clash === 'append'
          ? (declaredMembers.get(key) ?? [])
          : this.named(key, data.name).filter(sharesCondition)
      }
      const exact = candidates(data.key)
      const replaced = exact.length > 0 ? exact : candidates(genericOf(data.key))
      if (replaced.length === 0) this.#unusedOverrides.add(data)
      if (!data.decorates) for (const provider of exact) this.#remove(provider)
      // Overrides of a collection stand in for all of it, once each.
      for (const { module, data: old } of data.clash === 'append' ? replaced.slice(0, 1) : replaced) {
        const clash = data.clash === 'append' ? data.clash : old.clash
        this.add(new Provider({ ...data, conditions: old.conditions, clash }, module))
      }
    }
  }
}

const isPlain = (data: BindingData): boolean => !data.decorates && data.name === undefined && data.clash !== 'append'

const flatten = (entries: readonly unknown[]): unknown[] => entries.flat(Number.POSITIVE_INFINITY as 1)
