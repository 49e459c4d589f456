import type { Key } from '../../declare/keys.js'

/** What a transient's graph depends on besides its binding. Equal contexts are one object. */
export interface Context {
  readonly id: number
  /** Keys that arguments of enclosing factories stand in for, by position in the frame. */
  readonly args: readonly Key[]
  /** The services above it that some `.whenWithin()` names, nearest first. */
  readonly ancestors: readonly Key[]
}

export const PLAIN: Context = { id: 0, args: [], ancestors: [] }

export class Contexts {
  readonly #known = new Map<string, Context>([['/', PLAIN]])
  readonly #numbers = new Map<Key, number>()

  /** Earlier keys win over later repeats. */
  of(args: readonly Key[], ancestors: readonly Key[]): Context {
    const nearest = [...new Set(ancestors)]
    const signature = `${args.map(this.#number)}/${nearest.map(this.#number)}`
    const context = this.#known.get(signature) ?? { id: this.#known.size, args, ancestors: nearest }
    this.#known.set(signature, context)
    return context
  }

  readonly #number = (key: Key): number => {
    if (!this.#numbers.has(key)) this.#numbers.set(key, this.#numbers.size)
    return this.#numbers.get(key) as number
  }
}
