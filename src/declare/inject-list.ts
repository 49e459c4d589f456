import type { DependenciesFor, Dependency } from './dependencies.js'
import type { Class, Constructor } from './keys.js'

/** The parameters of a class's constructor: one list for each of up to four overloads. */
export type ArgumentsOf<C> = C extends {
  new (...args: infer A): unknown
  new (...args: infer B): unknown
  new (...args: infer D): unknown
  new (...args: infer E): unknown
}
  ? A | B | D | E
  : C extends abstract new (
        ...args: infer P
      ) => unknown
    ? P
    : never

/** A class whose `static inject` is a `List`. Otherwise the first line of the compiler's error has the message. */
export interface StaticInject<_Message extends string, List> {
  readonly inject: List
}

/** Without `as const` the compiler forgets a list's order, so such a list passes only where no order could be wrong. */
type InAnyOrder<P extends readonly unknown[], Element> = false extends {
  [I in keyof P]-?: [Element] extends [Dependency<P[I]>] ? true : false
}[number]
  ? never
  : readonly Element[]

/** Demands that a class's `static inject`, if it has one, fits its constructor. */
export type CheckInject<C> = C extends { readonly inject: infer List extends readonly unknown[] } & Constructor
  ? number extends List['length']
    ? StaticInject<'needs `as const`', InAnyOrder<ArgumentsOf<C>, List[number]> | DependenciesFor<ArgumentsOf<C>>>
    : StaticInject<"must match the constructor's parameters, in their order", DependenciesFor<ArgumentsOf<C>>>
  : unknown

/**
 * Makes a `static inject` list that is checked where it is written, and may differ from the base class's list. It gives
 * the list back unchanged. Its type is `never`, the one type that fits whatever the base class declares.
 * @example
 * class QuietOrders extends Orders {
 *   static override inject = injectFor(this, [Transaction])
 *   constructor(tx: Transaction) {
 *     super(tx, new Outbox())
 *   }
 * }
 */
export function injectFor<C extends Class>(_type: C, list: DependenciesFor<ArgumentsOf<C>>): never {
  return list as never
}
