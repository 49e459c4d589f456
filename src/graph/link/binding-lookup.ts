import { AnyBinding } from '../../declare/binding.js'
import { type BindingData, bindingData } from '../../declare/binding-data.js'
import { type Class, familyOf, genericOf, type Key, nameOf } from '../../declare/keys.js'
import { MODULE_HOOKS, type Module } from '../../declare/module.js'
import { wrongEntry } from '../../errors/wiring.js'
import { obtain } from '../../util/collections.js'
import type { Problems } from '../check/problems.js'
import { Layers } from '../collect/layers.js'
import { inOrder, Provider } from '../collect/provider.js'
import { Registry } from '../collect/registry.js'
import type { GraphOptions } from '../options.js'
import type { Asking } from './binding-index.js'
import { Visibility } from './visibility.js'

export interface Question extends Asking {
  readonly module: Module
}

/** Answers which binding a consumer gets for a key. */
export class BindingLookup {
  readonly registry: Registry
  readonly visibility: Visibility
  readonly layers: Layers
  /** By controller: its methods that handle a route. */
  readonly handlers = new Map<Key, Set<PropertyKey>>()
  /** By key: the kinds of module hook that depend on it. */
  readonly moduleHooks = new Map<unknown, Set<string>>()
  readonly #fallbacks = new Map<Key, { data: BindingData; homes: Map<Module, Provider> } | undefined>()
  /** Boot is over, and nothing more is registered. */
  sealed = false

  constructor(
    private readonly root: Module,
    modules: readonly Module[],
    private readonly options: GraphOptions,
    private readonly problems: Problems,
  ) {
    this.registry = new Registry(modules, options, problems)
    this.visibility = new Visibility(modules, this.registry)
    this.layers = new Layers(this.registry, this.visibility)
    for (const module of modules) {
      for (const field of MODULE_HOOKS) {
        for (const dependency of module[field]?.deps ?? [])
          obtain(this.moduleHooks, dependency, () => new Set()).add(field)
      }
    }
  }

  /** Binds a controller per request, unless its module sees a binding of it. */
  addController(module: Module, type: Class): void {
    if (this.choose(type, undefined, { module, consumer: undefined, ancestors: [] }).length > 0) return
    const data = this.registry.overrides.takeFor(type) ?? { ...bindingData(type, false), lifetime: 'perRequest' }
    this.registry.add(new Provider(data, module))
    this.visibility.forget(type)
  }

  /** The best bindings for the question: none if it is unbound, several if it is ambiguous. */
  choose(key: Key, name: string | undefined, question: Question): readonly Provider[] {
    const found = this.visibility.indexFor(question.module, key).choose(name, question)
    const generic = genericOf(key)
    if (found.length > 0) return found
    if (generic !== undefined) return this.choose(generic, name, question)
    return this.registry.overrides.builtIns.get(key)?.choose(name, question) ?? found
  }

  /** The names that `key` is bound under, as far as `module` sees. */
  names(module: Module, key: Key): string[] {
    const visible = familyOf(key).flatMap((member) => this.visibility.indexFor(module, member).all)
    return [...new Set(visible.flatMap(({ data }) => data.name ?? []))]
  }

  /** The `.append()` bindings of a key, and those of its generic key. */
  members(key: Key): readonly Provider[] {
    return inOrder(this.registry.membersOf(key), this.registry.membersOf(genericOf(key)))
  }

  /** What the `fallback` option has for a key that no module binds. A shared one lives in the root module. */
  fallback(key: Key, module: Module, ask: boolean): Provider | undefined {
    if (ask && !this.sealed && !this.#fallbacks.has(key) && !this.registry.bound.has(key)) {
      const data = this.#ask(key)
      this.#fallbacks.set(key, data && { data, homes: new Map() })
    }
    const known = this.#fallbacks.get(key)
    if (known === undefined) return undefined
    const home = (known.data.lifetime ?? 'transient') === 'transient' ? module : this.root
    if (!known.homes.has(home)) known.homes.set(home, new Provider(known.data, home, key))
    return known.homes.get(home)
  }

  #ask(key: Key): BindingData | undefined {
    const answer: unknown = this.options.fallback?.(key)
    if (answer instanceof AnyBinding) return this.registry.overrides.takeFor(key) ?? answer.data
    if (answer !== undefined) {
      this.problems.add(wrongEntry(`the fallback's answer for ${nameOf(key)}`, 'a binding or undefined', answer))
    }
    return undefined
  }
}
