import type { BindingData } from '../declare/binding-data.js'
import { GenericToken } from '../declare/generics.js'
import { type Class, isClass, type Key, nameOf } from '../declare/keys.js'
import type { Module } from '../declare/module.js'

/** A binding in the module that holds it. */
export class Provider {
  /** For a decorator or an interception: what it wraps. */
  inner: Provider | undefined
  /** It stands between consumers and `inner`, and makes nothing of its own. */
  intercepts = false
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

  /** Whether `.when(key)` and `.whenWithin(key)` mean this service. */
  is(key: Key): boolean {
    return key === this.key || key === this.data.key || key === this.class
  }
}

export const labelOf = (key: Key, name: string | undefined): string =>
  name === undefined ? nameOf(key) : `${nameOf(key)} "${name}"`

/** Whether two bindings of a key answer the same question, so that only one can stand. */
export const compete = (a: BindingData, b: BindingData): boolean =>
  a.name === b.name && a.condition?.key === b.condition?.key && a.condition?.direct === b.condition?.direct
