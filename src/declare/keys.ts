import { markAsOurs } from '../errors/copies.js'
import { invalidOption } from '../errors/wiring.js'

/** A key for something that is not a class. Made by {@link token}. */
export class Token<out T = unknown> {
  /** Only the compiler sees this; it carries `T`. */
  declare protected readonly type: T

  constructor(
    readonly name: string,
    /** For `Generic.of(argument)`: the generic key and its argument. */
    readonly generic?: Token,
    readonly argument?: Key,
  ) {}

  /** @internal How many generic keys are nested in it. */
  get nesting(): number {
    let count = 0
    for (let key = this.argument; key !== undefined; key = key instanceof Token ? key.argument : undefined) count++
    return count
  }
}

markAsOurs(Token)

/** Any class whose instances are `T`: abstract ones and those with a private constructor too. */
// biome-ignore lint/complexity/noBannedTypes: no construct signature admits a private constructor
export interface Class<T = unknown> extends Function {
  readonly prototype: T
}

/** A class that can be constructed. */
export type Constructor<T = unknown> = new (...args: never) => T

/** What a service is looked up by. Keys compare by identity. */
export type Key<T = unknown> = Token<T> | Class<T>

/** The type of the service that a key stands for. */
export type InstanceOf<K> =
  K extends Token<infer T>
    ? T
    : K extends abstract new (
          ...args: never
        ) => infer T
      ? T
      : K extends Class<infer T>
        ? T
        : never

/**
 * Makes a key for something that has no class, such as an interface or a plain value. Each call makes a different key,
 * and the name only appears in messages. Boot fails if a token is needed and nothing binds it.
 * @example
 * const Clock = token<{ now(): Date }>('Clock')
 * bind(Clock).toValue({ now: () => new Date() })
 */
export function token<T>(name: string): Token<T> {
  if (typeof name !== 'string' || name === '') throw invalidOption('The name of a token', 'a non-empty string')
  return new Token<T>(name)
}

export function isKey(value: unknown): value is Key {
  return value instanceof Token || isClass(value)
}

export function isClass(value: unknown): value is Class {
  return typeof value === 'function' && value.prototype !== undefined
}

export function nameOf(key: unknown): string {
  if (!isKey(key)) return String(key)
  return typeof key.name === 'string' && key.name !== '' ? key.name : '(anonymous class)'
}

export function genericOf(key: Key): Token | undefined {
  return key instanceof Token ? key.generic : undefined
}

/** The key, then its generic key if it has one. */
export const familyOf = (key: Key): Key[] => [key, genericOf(key) ?? []].flat()

/** The class itself, then each class it extends. */
export function lineage(type: Class): Class[] {
  const found: Class[] = []
  for (let next: unknown = type; isClass(next) && next !== Object; next = Object.getPrototypeOf(next)) found.push(next)
  return found
}
