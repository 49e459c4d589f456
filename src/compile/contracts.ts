// What the parts of the compiler know of each other.
import type { PlanNode } from '../graph/node.js'
import type { Runtime, ScopeState, TrackedInstance } from '../scope/state.js'
import type { Warn } from './results.js'

/** What one outermost `resolve` carries down. Absent unless the graph has factory arguments or `perResolution`. */
export interface Frame {
  readonly args: readonly unknown[]
  readonly shared: Map<ScopeState, Map<PlanNode, unknown>> | undefined
}

/** The arguments of the factories around a resolve, if there are any. */
export type Args = Frame['args'] | undefined

/** Where a finished transient leaves the disposables that were made for it, so that its consumer can discard them. */
export interface Parts {
  newest: TrackedInstance | undefined
}

/** Gives a node's instance to a consumer owned by `scope`. An asynchronous node may give a `Pending` instead. */
export type Getter = (scope: ScopeState, frame: Frame | undefined, parts?: Parts) => unknown

/** Where a shared node keeps its instance. */
export interface Store {
  ownerFor(scope: ScopeState): ScopeState
  /** The instance, the `Pending` that is making it, or `ABSENT`. */
  read(owner: ScopeState, frame: Frame | undefined): unknown
  write(owner: ScopeState, frame: Frame | undefined, value: unknown): void
}

export interface Compiled {
  /** It writes the node's function on its first call, and puts that here. */
  get: Getter
  /** Writes ahead of that call what the call would write. */
  prepare?(): void
  /** For a singleton that waits, whose `get` only reads: starts making it. */
  readonly start?: Compiled
  readonly store?: Store | undefined
}

/** What is asked about the other nodes of a graph. */
export interface Known {
  readonly warn: Warn
  compiled(node: PlanNode): Compiled
  slotOf(node: PlanNode): number
  /** A constant, or a singleton that has been made; else `ABSENT`. */
  valueOf(node: PlanNode): unknown
}

/** What the resolves of one container share. */
export interface Resolving {
  readonly runtime: Runtime
  /** The `perResolution` instances of the outermost `resolve` on the stack. */
  resolution: Frame['shared']
  /** Every singleton has been made. */
  readonly booted: boolean
  readonly uses: { readonly resolution: boolean }
  compiled(node: PlanNode): Compiled
  startSingletons(nodes: readonly PlanNode[]): Promise<void>
}
