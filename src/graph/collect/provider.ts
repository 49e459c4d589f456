import type { BindingData } from '../../declare/binding-data.js'
import { GenericToken } from '../../declare/generics.js'
import { type Class, isClass, type Key, nameOf } from '../../declare/keys.js'
import type { Module } from '../../declare/module.js'

/** A binding in the module that holds it. */
export class Provider {
  /** For a decorator or an interception: what it wraps. */
  inner: Provider | undefined
  /** It stands between consumers and `inner`, and makes nothing of its own. */
  intercepts = false
  /** Its place among the application's bindings. */
  order = 0
  /** The declared provider: itself, unless it is an open generic binding put to one argument. */
  origin: Provider = this

  constructor(
    readonly data: BindingData,
    readonly module: Module,
    readonly key: Key = data.key,
  ) {}

  get class(): Class | undefined {
    const { source } = this.data
    return source.type === 'class' && isClass(source.class) ? source.class : undefined
  }

  /** An open generic binding with no argument: checked, never made. */
  get isTemplate(): boolean {
    return this.key instanceof GenericToken
  }

  get label(): string {
    const name = labelOf(this.key, this.data.name)
    if (this.intercepts) return `${name} (intercepted)`
    if (!this.data.decorates) return name
    return this.class === undefined ? `${name} (decorator)` : `${nameOf(this.class)} (decorates ${name})`
  }

  /** The keys by which `.when()` and `.whenWithin()` can name this service. */
  get identities(): Key[] {
    return [...new Set([this.key, this.data.key, this.class ?? this.key])]
  }
}

export const labelOf = (key: Key, name: string | undefined): string =>
  name === undefined ? nameOf(key) : `${nameOf(key)} "${name}"`

/** The providers of a key and those of its generic key, as they were declared. */
export const inOrder = (own: readonly Provider[], generic: readonly Provider[]): readonly Provider[] =>
  generic.length === 0 ? own : [...own, ...generic].sort((a, b) => a.order - b.order)
