import { familyOf, genericOf, isKey, type Key, nameOf } from '../../declare/keys.js'
import { Module, ServicesOnly } from '../../declare/module.js'
import type { PathStep } from '../../errors/path.js'
import type { ScopesError } from '../../errors/scopes-error.js'
import {
  type Asker,
  emptyExport,
  importCircle,
  missing,
  notExported,
  notImported,
  wrongEntry,
} from '../../errors/wiring.js'
import { obtain, reachable } from '../../util/collections.js'
import type { Problems } from '../check/problems.js'
import { importsOf } from '../collect/layout.js'
import type { Provider } from '../collect/provider.js'
import type { Registry } from '../collect/registry.js'
import { BindingIndex } from './binding-index.js'

const NOTHING = new BindingIndex()

/** The bindings that no rival of a higher rank hides. */
function strongest(providers: readonly Provider[], rank: (provider: Provider) => number): BindingIndex {
  const all = new BindingIndex(new Set(providers))
  return new BindingIndex(all.all.filter((one) => !all.rivalsOf(one).some((other) => rank(other) > rank(one))))
}

/** Which bindings each module sees. Lookups go by key, so their cost does not grow with what else is exported. */
export class Visibility {
  readonly #exporters = new Map<Key, Module[]>()
  readonly #reexported = new Map<Module, Module[]>()
  readonly #sources = new Map<Module, Set<Module>>()
  readonly #globals: Set<Module>
  /** With and without the exports of global modules. */
  readonly #seen = new Map<Module, WeakMap<Key, BindingIndex>>()
  readonly #seenLocally = new Map<Module, WeakMap<Key, BindingIndex>>()
  #byName: Map<string, Provider> | undefined

  constructor(
    private readonly modules: readonly Module[],
    private readonly registry: Registry,
  ) {
    for (const module of modules) {
      for (const entry of module.exports) {
        if (isKey(entry)) obtain(this.#exporters, entry, () => []).push(module)
        else if (entry instanceof Module && importsOf(module).includes(ServicesOnly.unwrap(entry))) {
          obtain(this.#reexported, module, () => []).push(ServicesOnly.unwrap(entry))
        }
      }
    }
    this.#globals = this.#withReexports(modules.filter((module) => module.global))
  }

  /** The bindings of `key` in sight of `module`. Its own hide its imports', and both hide those of global modules. */
  indexFor(module: Module, key: Key): BindingIndex {
    const local = this.#localSight(module, key)
    if (this.#globals.size === 0) return local
    const seen = obtain(this.#seen, module, () => new WeakMap())
    return obtain(seen, key, () => {
      const global = this.#exportedBy(this.#globals, key)
      const rank = (one: Provider): number => (one.data.clash === 'ifMissing' ? 0 : 2) + Number(local.has(one))
      return global.length === 0 ? local : strongest([...global, ...local.all], rank)
    })
  }

  /** Call after adding a binding of `key`. */
  forget(key: Key): void {
    for (const seen of [...this.#seen.values(), ...this.#seenLocally.values()]) seen.delete(key)
  }

  check(problems: Problems): void {
    for (const module of this.modules) {
      for (const [index, entry] of module.imports.entries()) {
        if (entry instanceof Module) continue
        const position = `entry ${index + 1} in the imports of module ${module.name}`
        problems.add(
          entry === undefined ? importCircle(position, module.name) : wrongEntry(position, 'a module', entry),
        )
      }
      for (const [index, entry] of module.exports.entries()) {
        if (entry instanceof Module) {
          if (!this.#sourcesOf(module).has(ServicesOnly.unwrap(entry)))
            problems.add(emptyExport(`module ${entry.name}`, module.name))
        } else if (!isKey(entry)) {
          const position = `entry ${index + 1} in the exports of module ${module.name}`
          problems.add(wrongEntry(position, 'a key or a module', entry))
        } else if (!this.#provides(module, entry)) problems.add(emptyExport(nameOf(entry), module.name))
      }
    }
  }

  /** Why `module` has no binding of `key` to use. */
  explain(module: Module, key: Key, name: string | undefined, asker: Asker, path: readonly PathStep[]): ScopesError {
    const family = familyOf(key)
    const inSight = family.flatMap((member) => this.indexFor(module, member).all)
    const hidden = family
      .flatMap((member) => this.registry.named(member, name))
      .filter((provider) => !inSight.includes(provider) && provider.module !== module)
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
      conditional: inSight.some(({ data }) => data.conditions.length > 0),
      namesake: namesake?.key === key ? undefined : namesake?.module.name,
    }
    return missing(asker, near, path)
  }

  #localSight(module: Module, key: Key): BindingIndex {
    const seen = obtain(this.#seenLocally, module, () => new WeakMap())
    return obtain(seen, key, () => {
      const own = this.registry.bound.get(key)?.get(module) ?? NOTHING
      const imported = this.#exportedBy(this.#sourcesOf(module), key)
      const rank = ({ data, module: home }: Provider): number =>
        data.clash === 'ifMissing' ? (home === module ? 0 : 1) : home === module ? 3 : 2
      return imported.length === 0 ? own : strongest([...imported, ...own.all], rank)
    })
  }

  #exportedBy(sources: ReadonlySet<Module>, key: Key): Provider[] {
    const exporters = this.#exportersOf(key).filter((exporter) => sources.has(exporter))
    return exporters.flatMap((exporter) => this.#localSight(exporter, key).all)
  }

  #withReexports(modules: readonly Module[]): Set<Module> {
    return reachable(modules, (next) => this.#reexported.get(next) ?? [])
  }

  #provides(module: Module, key: Key): boolean {
    if (this.indexFor(module, key).size > 0 || this.registry.collections.has(key)) return true
    return [...this.registry.providers].some((provider) => genericOf(provider.key) === key)
  }

  #exportersOf(key: Key): readonly Module[] {
    const generic = genericOf(key)
    const direct = this.#exporters.get(key) ?? []
    return generic === undefined ? direct : [...direct, ...this.#exportersOf(generic)]
  }

  /** The modules whose exported keys `module` sees. */
  #sourcesOf(module: Module): Set<Module> {
    return obtain(this.#sources, module, () => this.#withReexports(importsOf(module)))
  }
}
