import { AnyBinding } from '../declare/binding.js'
import type { BindingData, Profile } from '../declare/binding-data.js'
import { Form, type SettingShape } from '../declare/dependencies.js'
import { Interceptor } from '../declare/interception.js'
import { genericOf, isKey, type Key } from '../declare/keys.js'
import type { Module } from '../declare/module.js'
import { duplicate, unusedOverride, wrongEntry } from '../errors/wiring.js'
import { obtain } from './collections.js'
import { stepOf } from './node.js'
import type { GraphOptions } from './options.js'
import type { Problems } from './problems.js'
import { compete, labelOf, Provider } from './provider.js'
import { readSetting, type Settings } from './read-setting.js'

/** Every binding of the application by key, after profiles, clashes within a module, and overrides. */
export class Registry {
  /** In declaration order, imports first. */
  readonly providers = new Set<Provider>()
  readonly bound = new Map<Key, Provider[]>()
  readonly collections = new Map<Key, Provider[]>()
  readonly decorators: Provider[] = []
  readonly interceptors: { readonly rule: Interceptor; readonly module: Module }[] = []
  /** Keys that `scope.supply` takes. One stays here when overridden, so that the code supplying it still runs. */
  readonly suppliable = new Set<Key>()
  /** Keys that some `.whenWithin()` names. */
  readonly ancestors = new Set<Key>()
  readonly settings: Settings
  readonly #profiles: readonly unknown[]
  readonly #unusedOverrides = new Set<BindingData>()

  constructor(
    modules: readonly Module[],
    options: GraphOptions,
    private readonly problems: Problems,
  ) {
    this.settings = options.settings ?? process.env
    this.#profiles = options.profiles ?? [this.settings.NODE_ENV]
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
    return [...declared, ...this.#unusedOverrides].some(
      (data) => data.onCommit.length > 0 || data.persistence !== undefined,
    )
  }

  add(provider: Provider): void {
    const { data, module } = provider
    if (data.source.type === 'supplied') this.suppliable.add(data.key)
    if (data.condition?.direct === false) this.ancestors.add(data.condition.key)
    if (data.decorates) return void this.decorators.push(provider)
    this.providers.add(provider)
    if (data.clash === 'append') obtain(this.collections, data.key, () => []).push(provider)
    if (data.clash === 'append' && data.name === undefined) return

    const bound = obtain(this.bound, data.key, () => [])
    const rival = bound.find((other) => other.module === module && compete(other.data, data))
    bound.push(provider)
    if (rival === undefined) return
    const wins = data.clash === 'replace' || (rival.data.clash === 'ifMissing' && data.clash !== 'ifMissing')
    if (!wins && data.clash !== 'ifMissing')
      this.problems.add(duplicate(stepOf(provider, data.lifetime ?? 'transient')))
    this.#remove(wins ? rival : provider)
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
    for (const index of [this.bound, this.collections]) {
      const rest = index.get(provider.key)?.filter((other) => other !== provider)
      if (rest !== undefined) index.set(provider.key, rest)
    }
  }

  #counts(entry: unknown, position: string): entry is AnyBinding {
    if (!(entry instanceof AnyBinding)) {
      this.problems.add(wrongEntry(position, 'a binding from bind()', entry))
      return false
    }
    const { key, condition, profiles } = entry.data
    const keys = condition === undefined ? [key] : [key, condition.key]
    for (const named of keys) {
      if (!isKey(named)) this.problems.add(wrongEntry(`a key of ${position}`, 'a class or a token', named))
    }
    return keys.every(isKey) && profiles.every((profile) => this.#active(profile) !== profile.negated)
  }

  #active({ when }: Profile): boolean {
    if (!(when instanceof Form)) return when.some((name) => this.#profiles.includes(name))
    const reading = readSetting(when.shape as SettingShape, this.settings, true)
    if (reading.problem === undefined) return Boolean(reading.value)
    this.problems.add(reading.problem([]))
    return false
  }

  #override(overrides: readonly BindingData[]): void {
    const declaredMembers = new Map([...this.collections].map(([key, members]) => [key, [...members]]))
    for (const data of overrides) {
      const candidates = (key: Key | undefined): Provider[] =>
        ((key && (data.clash === 'append' ? declaredMembers : this.bound).get(key)) ?? []).filter(
          (other) =>
            data.clash === 'append' || (data.condition ? compete(other.data, data) : other.data.name === data.name),
        )
      const exact = candidates(data.key)
      const replaced = exact.length > 0 ? exact : candidates(genericOf(data.key))
      if (replaced.length === 0) this.#unusedOverrides.add(data)
      if (!data.decorates) for (const provider of exact) this.#remove(provider)
      // Overrides of a collection stand in for all of it, once each.
      for (const { module, data: old } of data.clash === 'append' ? replaced.slice(0, 1) : replaced) {
        const clash = data.clash === 'append' ? data.clash : old.clash
        this.add(new Provider({ ...data, condition: old.condition, clash }, module))
      }
    }
  }
}

const isPlain = (data: BindingData): boolean => !data.decorates && data.name === undefined && data.clash !== 'append'

const flatten = (entries: readonly unknown[]): unknown[] => entries.flat(Number.POSITIVE_INFINITY as 1)
