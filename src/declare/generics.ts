import { wrongEntry } from '../errors/wiring.js'
import { type InstanceOf, isKey, type Key, nameOf, Token } from './keys.js'

/**
 * Says how a generic key's type follows from its argument.
 * @example interface RepositoryOf extends Generic { type: Repository<this['argument']> }
 */
export interface Generic {
  argument: unknown
  type: unknown
}

type Apply<G extends Generic, Argument> = (G & { argument: Argument })['type']

/**
 * In the binding of a generic key: the argument that it is being built for. `Other.of(TYPE_ARGUMENT)` passes that on.
 * @example bind(Repositories).toFactory([TYPE_ARGUMENT], (entity) => new Repository(entity.name))
 */
export const TYPE_ARGUMENT: Token<Key> = new Token('TYPE_ARGUMENT')

/** A family of keys, one for each argument. Binding the family itself serves every argument. */
export class GenericToken<G extends Generic = Generic> extends Token<G['type']> {
  readonly #members = new WeakMap<Key, Token>()

  /** The key for one argument; the same object each time. */
  of<K extends Key>(argument: K): Token<Apply<G, K extends typeof TYPE_ARGUMENT ? unknown : InstanceOf<K>>> {
    if (!isKey(argument)) throw wrongEntry(`the argument of ${this.name}.of()`, 'a class or a token', argument)
    let member = this.#members.get(argument)
    if (member === undefined) {
      member = new Token(`${this.name}<${nameOf(argument)}>`, this, argument)
      this.#members.set(argument, member)
    }
    return member as Token<never>
  }
}

/**
 * Makes a generic key: a family of keys, one for each argument, that one binding can serve.
 * @example
 * const Repositories = genericToken<RepositoryOf>('Repository')
 * const orders = scope.resolve(Repositories.of(Order))
 */
export function genericToken<G extends Generic>(name: string): GenericToken<G> {
  return new GenericToken<G>(name)
}
