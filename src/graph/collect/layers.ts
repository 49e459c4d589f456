import { bindingData, type Callable, type Condition } from '../../declare/binding-data.js'
import { familyOf, genericOf, isKey, type Key } from '../../declare/keys.js'
import type { Module } from '../../declare/module.js'
import { SESSION } from '../../declare/scope-kinds.js'
import { concerning } from '../../errors/locations.js'
import { asyncPredicate } from '../../errors/results.js'
import { nothingToDecorate } from '../../errors/wiring.js'
import { obtain } from '../../util/collections.js'
import { isThenable } from '../../util/promises.js'
import type { Problems } from '../check/problems.js'
import { intercepted, interceptedAlias } from '../intercepted.js'
import type { PlannedLifetime } from '../lifetimes.js'
import { BindingIndex } from '../link/binding-index.js'
import type { Visibility } from '../link/visibility.js'
import { stepIn } from '../node.js'
import { inOrder, Provider } from './provider.js'
import type { Registry } from './registry.js'

/** Wraps each binding in its decorators, then in the interception rules that match it. */
export class Layers {
  readonly #outermost = new Map<Provider, Map<Key, Provider>>()
  /** By key: those of its collection, and the others. */
  readonly #decorators = new Map<Key, { readonly members: Provider[]; readonly others: BindingIndex }>()
  readonly #lifetimes = new Map<Provider, PlannedLifetime>()
  readonly #asyncPredicates = new Set<Module>()
  readonly #used = new Set<Provider>()

  constructor(
    private readonly registry: Registry,
    private readonly visibility: Visibility,
  ) {
    for (const decorator of registry.decorators) {
      const { members, others } = obtain(this.#decorators, decorator.key, () => ({
        members: [],
        others: new BindingIndex(),
      }))
      if (decorator.data.clash === 'append') members.push(decorator)
      else others.add(decorator)
    }
  }

  /** What consumers of `key` get when `declared` is the binding they see. */
  outermost(declared: Provider, key: Key = declared.key): Provider {
    return obtain(
      obtain(this.#outermost, declared, () => new Map()),
      key,
      () => this.#intercept(this.#decorate(declared, key), declared),
    )
  }

  lifetimeOf(provider: Provider): PlannedLifetime {
    // Layers are asked as they are made, from the inside out, so each has only one step to look down.
    return provider.inner === undefined
      ? this.#lifetimeOf(provider)
      : obtain(this.#lifetimes, provider, () => this.#lifetimeOf(provider))
  }

  #lifetimeOf(provider: Provider): PlannedLifetime {
    const passed = new Set<Provider>()
    // A wrapper lives as long as what it wraps, even behind aliases.
    for (let next: Provider | undefined = provider; next !== undefined && !passed.has(next); ) {
      const { data, inner, module }: Provider = next
      const { source } = data
      passed.add(next)
      if (data.persistence !== undefined && data.lifetime === SESSION) return 'persisted'
      if (source.type === 'supplied') return next === provider ? 'transient' : 'perScope'
      if (source.type !== 'alias' && data.lifetime !== undefined) return data.lifetime
      if (source.type === 'value') return 'singleton'
      if (source.type !== 'alias' && inner !== undefined && this.#lifetimes.has(inner)) return this.lifetimeOf(inner)
      if (source.type !== 'alias') next = inner
      else if (next === provider || !isKey(source.target)) break
      else next = this.visibility.indexFor(module, source.target).named(undefined)[0]
    }
    return 'transient'
  }

  check(problems: Problems): void {
    for (const module of this.#asyncPredicates) problems.warnings.add(concerning(asyncPredicate(module.name), module))
    for (const decorator of this.registry.decorators) {
      const { key, module, label } = decorator
      if (this.#used.has(decorator)) continue
      const candidates = familyOf(key).flatMap((member) => [
        ...this.visibility.indexFor(module, member).all,
        ...this.registry.membersOf(member),
      ])
      if (candidates.some((declared) => this.#applies(decorator, declared))) continue
      problems.add(nothingToDecorate(stepIn(module, label, 'decorator')))
    }
  }

  #applies({ data, module }: Provider, declared: Provider): boolean {
    if (data.clash === 'append') return declared.data.clash === 'append'
    const names = ({ key }: Condition): boolean => declared.data.conditions.some((other) => other.key === key)
    if (data.conditions.length > 0 && !data.conditions.some(names)) return false
    return data.name === declared.data.name && this.visibility.indexFor(module, declared.key).has(declared)
  }

  /** The decorators of `key` that may apply to `declared`, as they were declared. */
  #candidates(key: Key | undefined, { data }: Provider): Provider[] {
    const { members = [], others } = (key && this.#decorators.get(key)) ?? {}
    const conditions = data.conditions.map((condition) => condition.key)
    const found = [...(data.clash === 'append' ? members : []), ...(others?.mentioning(data.name, conditions) ?? [])]
    return found.sort((a, b) => a.order - b.order)
  }

  #decorate(declared: Provider, key: Key): Provider {
    let top = declared
    if (key !== declared.key) {
      top = new Provider(declared.data, declared.module, key)
      top.origin = declared
    }
    for (const decorator of inOrder(this.#candidates(key, declared), this.#candidates(genericOf(key), declared))) {
      if (!this.#applies(decorator, declared)) continue
      const layer = new Provider({ ...decorator.data, name: declared.data.name }, decorator.module, key)
      layer.inner = top
      layer.origin = decorator
      this.#used.add(decorator)
      this.lifetimeOf(layer)
      top = layer
    }
    return top
  }

  #intercept(service: Provider, declared: Provider): Provider {
    const { key } = service
    const { name, source } = declared.data
    if (source.type === 'supplied') return service
    const isAlias = service.data.source.type === 'alias'
    const info = { key, name, class: declared.class, module: declared.module.name }
    const lifetime = isAlias ? 'transient' : undefined
    let top = service
    // The first rule declared is the first to see a call, so it goes on last.
    for (const { rule, module } of this.registry.interceptors.toReversed()) {
      const matches = !rule.deps.includes(key) && rule.matches(info)
      if (isThenable(matches)) this.#asyncPredicates.add(module)
      if (!matches) continue
      const fn: Callable = isAlias
        ? interceptedAlias(key, rule)
        : (target, ...deps) => intercepted(key, target, rule, deps)
      const factory = { type: 'factory', fn, deps: [key, ...rule.deps], async: false } as const
      const layer = new Provider({ ...bindingData(key, true), name, source: factory, lifetime }, module)
      layer.inner = top
      layer.intercepts = true
      top = layer
    }
    return top
  }
}
