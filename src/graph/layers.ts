import { bindingData, type Callable } from '../declare/binding-data.js'
import { familyOf, genericOf, isKey, type Key } from '../declare/keys.js'
import { SESSION } from '../declare/scope-kinds.js'
import { nothingToDecorate } from '../errors/wiring.js'
import { obtain } from './collections.js'
import { intercepted } from './intercepted.js'
import type { PlannedLifetime } from './lifetimes.js'
import type { Problems } from './problems.js'
import { Provider } from './provider.js'
import type { Registry } from './registry.js'
import type { Visibility } from './visibility.js'

/** Wraps each binding in its decorators, then in the interception rules that match it. */
export class Layers {
  readonly #outermost = new Map<Provider, Map<Key, Provider>>()
  readonly #decorators = new Map<Key, Provider[]>()

  constructor(
    private readonly registry: Registry,
    private readonly visibility: Visibility,
  ) {
    for (const decorator of registry.decorators) obtain(this.#decorators, decorator.key, () => []).push(decorator)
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
      if (source.type !== 'alias') next = inner
      else if (next === provider || !isKey(source.target)) break
      else next = this.visibility.visible(module, source.target).find((other) => other.data.name === undefined)
    }
    return 'transient'
  }

  check(problems: Problems): void {
    for (const decorator of this.registry.decorators) {
      const { key, module, label } = decorator
      const candidates = familyOf(key).flatMap((member) => [
        ...this.visibility.visible(module, member),
        ...(this.registry.collections.get(member) ?? []),
      ])
      if (candidates.some((declared) => this.#applies(decorator, declared))) continue
      problems.add(nothingToDecorate({ name: label, lifetime: 'decorator', module: module.name }))
    }
  }

  #applies({ data, module }: Provider, declared: Provider): boolean {
    if (data.clash === 'append') return declared.data.clash === 'append'
    if (data.condition !== undefined && data.condition.key !== declared.data.condition?.key) return false
    return data.name === declared.data.name && this.visibility.visible(module, declared.key).includes(declared)
  }

  #decorate(declared: Provider, key: Key): Provider {
    let top = declared
    if (key !== declared.key) {
      top = new Provider(declared.data, declared.module, key)
      top.origin = declared
    }
    const generic = genericOf(key)
    const own = this.#decorators.get(key) ?? []
    const decorators =
      generic === undefined ? own : this.registry.decorators.filter((one) => one.key === key || one.key === generic)
    for (const decorator of decorators) {
      if (!this.#applies(decorator, declared)) continue
      const layer = new Provider({ ...decorator.data, name: declared.data.name }, decorator.module, key)
      layer.inner = top
      layer.origin = decorator
      top = layer
    }
    return top
  }

  #intercept(service: Provider, declared: Provider): Provider {
    const { key } = service
    const { name, source } = declared.data
    // An alias gives an instance that is intercepted under its own key.
    if (source.type === 'alias' || source.type === 'supplied') return service
    const info = { key, name, class: declared.class, module: declared.module.name }
    let top = service
    // The first rule declared is the first to see a call, so it goes on last.
    for (const { rule, module } of this.registry.interceptors.toReversed()) {
      if (rule.deps.includes(key) || !rule.matches(info)) continue
      const fn: Callable = (target, ...deps) => intercepted(key, target, rule.around, deps)
      const factory = { type: 'factory', fn, deps: [key, ...rule.deps], async: false } as const
      const layer = new Provider({ ...bindingData(key, true), name, source: factory }, module)
      layer.inner = top
      layer.intercepts = true
      top = layer
    }
    return top
  }
}
