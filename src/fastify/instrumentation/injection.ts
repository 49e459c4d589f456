import type { Entry } from '../../compile/entry.js'
import type { ModuleView } from '../../container/view.js'
import type { Dependency } from '../../declare/dependencies.js'
import type { PlanNode } from '../../graph/node.js'
import type { AnyFunction } from './functions.js'

/** Calls the user's function with what has been resolved, and with Fastify's arguments. */
export type Use = (resolved: unknown, self: unknown, args: unknown[]) => unknown

export interface ResolveAndInvoke {
  entryIn(view: ModuleView): Entry
  readonly use: Use
}

/** What boot needs to know of a handler or hook that has dependencies. */
export interface Injection {
  /** Has boot check them, and gives the node that they are resolved from. */
  declare(view: ModuleView, label: string): PlanNode
  /** The same function, but seeing what `view` does on whatever route it runs. */
  readonly seeing?: (view: ModuleView) => AnyFunction
  /** A handler as two operations. Where nothing stands between it and Fastify, the plugin runs them itself. */
  readonly resolveAndInvoke?: ResolveAndInvoke
}

// A function from a second copy of the library is checked at boot too.
const INJECTIONS = Symbol.for('fastify-scopes.injections')
const shared = globalThis as { [INJECTIONS]?: WeakMap<object, Injection> }
shared[INJECTIONS] ??= new WeakMap()

export const injections: WeakMap<object, Injection> = shared[INJECTIONS]

export const injectionOf = (fn: unknown): Injection | undefined => injections.get(fn as object)

export const declaring =
  (deps: readonly Dependency[]): Injection['declare'] =>
  (view, label) =>
    view.declare(deps, label)
