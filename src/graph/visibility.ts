import { familyOf, genericOf, isKey, type Key, nameOf } from '../declare/keys.js'
import { Module } from '../declare/module.js'
import type { Step } from '../errors/path.js'
import type { ScopesError } from '../errors/scopes-error.js'
import { type Asker, emptyExport, missing, notExported, notImported, wrongEntry } from '../errors/wiring.js'
import { obtain, reachable } from './collections.js'
import type { Problems } from './problems.js'
import { compete, type Provider } from './provider.js'
import type { Registry } from './registry.js'

export const importsOf = (module: Module): Module[] => module.imports.filter((entry) => entry instanceof Module)

/** Which bindings each module sees. Lookups go by key, so their cost does not grow with what else is exported. */
export class Visibility {
  readonly #exporters = new Map<Key, Module[]>()
  readonly #reexported = new Map<Module, Module[]>()
  readonly #sources = new Map<Module, Set<Module>>()
  readonly #seen = new Map<Module, WeakMap<Key, readonly Provider[]>>()
  #byName: Map<string, Provider> | undefined

  constructor(
    private readonly modules: readonly Module[],
    private readonly registry: Registry,
  ) {
    for (const module of modules) {
      for (const entry of module.exports) {
        if (isKey(entry)) obtain(this.#exporters, entry, () => []).push(module)
        else if (module.imports.includes(entry) && entry instanceof Module) {
          obtain(this.#reexported, module, () => []).push(entry)
        }
      }
    }
  }

  /** The bindings of `key` in sight of `module`: its own, and those of its imports that its own do not hide. */
  visible(module: Module, key: Key): readonly Provider[] {
    const seen = obtain(this.#seen, module, () => new WeakMap())
    return obtain(seen, key, () => {
      const own = (this.registry.bound.get(key) ?? []).filter((provider) => provider.module === module)
      const sources = this.#sourcesOf(module)
      const exporters = this.#exportersOf(key).filter((exporter) => sources.has(exporter))
      if (exporters.length === 0) return own
      const all = [...new Set([...exporters.flatMap((exporter) => this.visible(exporter, key)), ...own])]
      const rank = ({ data, module: home }: Provider): number =>
        data.clash === 'ifMissing' ? (home === module ? 0 : 1) : home === module ? 3 : 2
      return all.filter((one) => !all.some((other) => compete(one.data, other.data) && rank(other) > rank(one)))
    })
  }

  /** Call after adding a binding of `key`. */
  forget(key: Key): void {
    for (const seen of this.#seen.values()) seen.delete(key)
  }

  check(problems: Problems): void {
    for (const module of this.modules) {
      for (const [index, entry] of module.imports.entries()) {
        if (entry instanceof Module) continue
        problems.add(wrongEntry(`entry ${index + 1} in the imports of module ${module.name}`, 'a module', entry))
      }
      for (const [index, entry] of module.exports.entries()) {
        if (entry instanceof Module) {
          if (!this.#sourcesOf(module).has(entry)) problems.add(emptyExport(`module ${entry.name}`, module.name))
        } else if (!isKey(entry)) {
          const position = `entry ${index + 1} in the exports of module ${module.name}`
          problems.add(wrongEntry(position, 'a key or a module', entry))
        } else if (!this.#provides(module, entry)) problems.add(emptyExport(nameOf(entry), module.name))
      }
    }
  }

  /** Why `module` has no binding of `key` to use. */
  explain(module: Module, key: Key, name: string | undefined, asker: Asker, path: readonly Step[]): ScopesError {
    const family = familyOf(key)
    const inSight = family.flatMap((member) => this.visible(module, member))
    const hidden = family
      .flatMap((member) => this.registry.bound.get(member) ?? [])
      .filter((provider) => provider.data.name === name && !inSight.includes(provider) && provider.module !== module)
    const exported = hidden.find((provider) => this.#exportersOf(provider.key).includes(provider.module))
    if (exported !== undefined) return notImported(asker, exported.module.name, path)
    const sources = this.#sourcesOf(module)
    const owner = (hidden.find((provider) => sources.has(provider.module)) ?? hidden[0])?.module
    if (owner !== undefined) return notExported(asker, owner.name, sources.has(owner), path)

    this.#byName ??= new Map([...this.registry.providers].map((provider) => [nameOf(provider.key), provider]))
    const namesake = this.#byName.get(nameOf(key))
    const near = {
      names: inSight.flatMap(({ data }) => data.name ?? []),
      appended: this.registry.collections.has(key),
      conditional: inSight.some(({ data }) => data.condition !== undefined),
      namesake: namesake?.key === key ? undefined : namesake?.module.name,
    }
    return missing(asker, near, path)
  }

  #provides(module: Module, key: Key): boolean {
    if (this.visible(module, key).length > 0 || this.registry.collections.has(key)) return true
    return [...this.registry.providers].some((provider) => genericOf(provider.key) === key)
  }

  #exportersOf(key: Key): readonly Module[] {
    const generic = genericOf(key)
    const direct = this.#exporters.get(key) ?? []
    return generic === undefined ? direct : [...direct, ...this.#exportersOf(generic)]
  }

  /** The modules whose exported keys `module` sees. */
  #sourcesOf(module: Module): Set<Module> {
    return obtain(this.#sources, module, () => reachable(importsOf(module), (next) => this.#reexported.get(next) ?? []))
  }
}
