import { AnyBinding } from '../../declare/binding.js'
import { commits, type Profile } from '../../declare/binding-data.js'
import { Form, type SettingShape } from '../../declare/dependencies.js'
import { Interceptor } from '../../declare/interception.js'
import { isKey, type Key } from '../../declare/keys.js'
import type { Module } from '../../declare/module.js'
import { saysFalse } from '../../declare/settings.js'
import { concerning } from '../../errors/locations.js'
import { profileMisspelt } from '../../errors/warnings.js'
import { duplicate, wrongEntry } from '../../errors/wiring.js'
import { obtain } from '../../util/collections.js'
import type { Problems } from '../check/problems.js'
import { BindingIndex } from '../link/binding-index.js'
import { stepOf } from '../node.js'
import type { GraphOptions } from '../options.js'
import { Overrides } from './overrides.js'
import { Provider } from './provider.js'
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
  readonly overrides: Overrides
  readonly settings: Settings
  readonly #profiles: readonly unknown[]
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
        else if (this.#counts(entry, `entry ${index + 1} in the binds of module ${module.name}`, module)) {
          this.add(new Provider(entry.data, module))
        }
      }
    }
    const overrides = flatten(options.overrides ?? []).filter((entry, index): entry is AnyBinding =>
      this.#counts(entry, `entry ${index + 1} in overrides`),
    )
    this.overrides = new Overrides(this, problems)
    this.overrides.apply(
      overrides.map(({ data }) => data),
      modules.at(-1) as Module,
    )
  }

  /** Whether some binding has something to commit. An override that is unused so far may yet serve the fallback. */
  get commits(): boolean {
    const declared = [...this.providers, ...this.decorators].map(({ data }) => data)
    return [...declared, ...this.overrides.unused].some((data) => commits(data) || data.persistence !== undefined)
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
      this.remove(wins ? rival : provider)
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

  remove(provider: Provider): void {
    this.providers.delete(provider)
    this.bound.get(provider.key)?.get(provider.module)?.delete(provider)
    this.collections.get(provider.key)?.delete(provider)
  }

  #counts(entry: unknown, position: string, module?: Module): entry is AnyBinding {
    if (!(entry instanceof AnyBinding)) {
      this.problems.add(concerning(wrongEntry(position, 'a binding from bind()', entry), module))
      return false
    }
    const { key, conditions, profiles } = entry.data
    const keys = [key, ...conditions.map((condition) => condition.key)]
    for (const named of keys) {
      if (!isKey(named))
        this.problems.add(concerning(wrongEntry(`a key of ${position}`, 'a class or a token', named), module))
    }
    return keys.every(isKey) && profiles.every((profile) => this.#active(profile, module) !== profile.negated)
  }

  #isChosen(names: readonly string[], module: Module | undefined): boolean {
    if (names.some((name) => this.#profiles.includes(name))) return true
    const near = names.find((name) => this.#profiles.some((given) => lettersOf(given) === lettersOf(name)))
    if (near !== undefined) this.problems.warnings.add(concerning(profileMisspelt(near), module))
    return false
  }

  #active({ when }: Profile, module: Module | undefined): boolean {
    if (!(when instanceof Form)) return this.#isChosen(when, module)
    const reading = readSetting(when.shape as SettingShape, this.settings, true)
    if (reading.problem === undefined) return Boolean(reading.value) && !saysFalse(reading.value)
    this.problems.add(concerning(reading.problem([]), module))
    return false
  }
}

const flatten = (entries: readonly unknown[]): unknown[] => entries.flat(Number.POSITIVE_INFINITY as 1)
