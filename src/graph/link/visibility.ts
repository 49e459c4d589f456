import { familyOf, genericOf, isKey, type Key, nameOf } from '../../declare/keys.js'
import { Module, ServicesOnly } from '../../declare/module.js'
import { concerning } from '../../errors/locations.js'
import type { PathStep } from '../../errors/path.js'
import { causedBy } from '../../errors/report.js'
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
import { obtain } from '../../util/collections.js'
import type { Problems } from '../check/problems.js'
import type { Provider } from '../collect/provider.js'
import type { Registry } from '../collect/registry.js'
import { BindingIndex } from './binding-index.js'
import { Reexports, type Sources } from './reexports.js'

const NOTHING = new BindingIndex()
const NOBODY: ReadonlySet<Module> = new Set()

/** The bindings that no rival of a higher rank hides. */
function strongest(providers: readonly Provider[], rank: (provider: Provider) => number): BindingIndex {
  const all = new BindingIndex(new Set(providers))
  return new BindingIndex(all.all.filter((one) => !all.rivalsOf(one).some((other) => rank(other) > rank(one))))
}

/** Which bindings each module sees. Lookups go by key, so their cost does not grow with what else is exported. */
export class Visibility {
  readonly #exporters = new Map<Key, Set<Module>>()
  readonly #reexports: Reexports
  readonly #globals: Sources
  /** With and without the exports of global modules. */
  readonly #seen = new WeakMap<Key, Map<Module, BindingIndex>>()
  readonly #seenLocally = new WeakMap<Key, Map<Module, BindingIndex>>()
  #byName: Map<string, Provider> | undefined

  constructor(
    private readonly modules: readonly Module[],
    private readonly registry: Registry,
  ) {
    for (const module of modules) {
      for (const entry of module.exports) if (isKey(entry)) obtain(this.#exporters, entry, () => new Set()).add(module)
    }
    this.#reexports = new Reexports(modules)
    this.#globals = this.#reexports.from(modules.filter((module) => module.global))
  }

  /** The bindings of `key` that `module` sees. Its own hide its imports', and both hide those of global modules. */
  indexFor(module: Module, key: Key): BindingIndex {
    const local = this.#localIndex(module, key)
    if (this.#globals.direct.size === 0) return local
    const seen = obtain(this.#seen, key, () => new Map())
    return obtain(seen, module, () => {
      const global = this.#globals.among(this.#exportersOf(key)).flatMap((one) => this.#localIndex(one, key).all)
      const rank = (one: Provider): number => (one.data.clash === 'ifMissing' ? 0 : 2) + Number(local.has(one))
      return global.length === 0 ? local : strongest([...global, ...local.all], rank)
    })
  }

  /** Call after adding a binding of `key`. */
  forget(key: Key): void {
    this.#seen.delete(key)
    this.#seenLocally.delete(key)
  }

  check(problems: Problems): void {
    for (const module of this.modules) {
      const refuse = (problem: ScopesError): void => problems.add(concerning(problem, module))
      for (const [index, entry] of module.imports.entries()) {
        if (entry instanceof Module) continue
        const position = `entry ${index + 1} in the imports of module ${module.name}`
        refuse(entry === undefined ? importCircle(position, module.name) : wrongEntry(position, 'a module', entry))
      }
      for (const [index, entry] of module.exports.entries()) {
        if (entry instanceof Module) {
          if (!this.#reexports.sourcesOf(module).has(ServicesOnly.unwrap(entry)))
            refuse(emptyExport(`module ${entry.name}`, module.name))
        } else if (!isKey(entry)) {
          refuse(wrongEntry(`entry ${index + 1} in the exports of module ${module.name}`, 'a key or a module', entry))
        } else if (!this.#provides(module, entry)) refuse(emptyExport(nameOf(entry), module.name))
      }
    }
  }

  /** Why `module` has no binding of `key` to use. */
  explain(module: Module, key: Key, name: string | undefined, asker: Asker, path: readonly PathStep[]): ScopesError {
    const family = familyOf(key)
    const visible = family.flatMap((member) => this.indexFor(module, member).all)
    const hidden = family
      .flatMap((member) => this.registry.named(member, name))
      .filter((provider) => !visible.includes(provider) && provider.module !== module)
    const mendedBy = (remedy: string, problem: ScopesError, owner?: Module): ScopesError =>
      causedBy({ key, remedy: `${name} ${remedy}`, asker }, concerning(problem, owner))
    const exporter = hidden.find((provider) => this.#exportersOf(provider.key).has(provider.module))?.module
    if (exporter !== undefined) return mendedBy(`import in ${module.name}`, notImported(asker, exporter.name, path))
    const sources = this.#reexports.sourcesOf(module)
    const reaches = (one: Module): boolean => sources.has(one) || this.#globals.has(one)
    const owner = (hidden.find((provider) => reaches(provider.module)) ?? hidden[0])?.module
    if (owner !== undefined) {
      const remedy = `export from ${owner.name}${reaches(owner) ? '' : ` and import in ${module.name}`}`
      return mendedBy(remedy, notExported(asker, owner.name, reaches(owner), path), owner)
    }

    this.#byName ??= new Map([...this.registry.providers].map((provider) => [nameOf(provider.key), provider]))
    const namesake = this.#byName.get(nameOf(key))
    const near = {
      names: visible.flatMap(({ data }) => data.name ?? []),
      appended: this.registry.collections.has(key),
      conditional: visible.some(({ data }) => data.conditions.length > 0),
      namesake: namesake?.key === key ? undefined : namesake?.module.name,
    }
    return mendedBy('bind', missing(asker, near, path))
  }

  /** It keeps its own stack, since a chain of modules that pass a key on can be longer than the call stack. */
  #localIndex(module: Module, key: Key): BindingIndex {
    const seen = obtain(this.#seenLocally, key, () => new Map())
    const exporters = seen.has(module) ? undefined : this.#exportersOf(key)
    for (const wanted = [module]; exporters !== undefined && wanted.length > 0; ) {
      const next = wanted.at(-1) as Module
      const sources = seen.has(next) ? [] : this.#reexports.sourcesOf(next).among(exporters)
      const unknown = sources.filter((one) => !seen.has(one))
      for (const one of unknown.toReversed()) wanted.push(one)
      if (unknown.length > 0) continue
      obtain(seen, next, () => this.#joined(next, key, new Set(sources.map((one) => seen.get(one) as BindingIndex))))
      wanted.pop()
    }
    return seen.get(module) as BindingIndex
  }

  #joined(module: Module, key: Key, imported: ReadonlySet<BindingIndex>): BindingIndex {
    const own = this.registry.bound.get(key)?.get(module) ?? NOTHING
    if (imported.size === 0) return own
    if (imported.size === 1 && own.size === 0) return imported.values().next().value as BindingIndex
    const rank = ({ data, module: home }: Provider): number =>
      data.clash === 'ifMissing' ? (home === module ? 0 : 1) : home === module ? 3 : 2
    return strongest(
      [...imported, own].flatMap((index) => index.all),
      rank,
    )
  }

  #provides(module: Module, key: Key): boolean {
    if (this.indexFor(module, key).size > 0 || this.registry.collections.has(key)) return true
    return [...this.registry.providers].some((provider) => genericOf(provider.key) === key)
  }

  #exportersOf(key: Key): ReadonlySet<Module> {
    const generic = genericOf(key)
    const direct = this.#exporters.get(key) ?? NOBODY
    return generic === undefined ? direct : new Set([...direct, ...this.#exportersOf(generic)])
  }
}
