import type { PlanNode } from '../graph/node.js'
import type { ScopeState } from '../scope/state.js'

/** What one outermost `resolve` carries down. Absent unless the graph has factory arguments or `perResolution`. */
export interface Frame {
  readonly args: readonly unknown[]
  readonly shared: Map<ScopeState, Map<PlanNode, unknown>> | undefined
}

/** The arguments of the factories around a resolve, if there are any. */
export type Args = Frame['args'] | undefined

/** Gives a node's instance to a consumer owned by `scope`. An asynchronous node may give a `Pending` instead. */
export type Getter = (scope: ScopeState, frame: Frame | undefined) => unknown

/** Where a shared node keeps its instance. */
export interface Store {
  ownerFor(scope: ScopeState): ScopeState
  /** The instance, a `Pending`, or `ABSENT`. */
  read(owner: ScopeState, frame: Frame | undefined): unknown
  write(owner: ScopeState, frame: Frame | undefined, value: unknown): void
}

export interface Compiled {
  readonly get: Getter
  /** For a singleton that waits, whose `get` only reads: starts making it. */
  readonly start?: Getter
  readonly store?: Store
}

/** A dependency as generated code gets it: a value that is known already, or a function to call. */
export type Input = { readonly value: unknown } | { readonly get: Getter }

/** What the generator asks about nodes that have been compiled. */
export interface Known {
  inputOf(node: PlanNode): Input
  slotOf(node: PlanNode): number
}
