import { unfinished } from '../errors/running.js'
import { type PlanNode, stepsOf } from '../graph/node.js'
import { ABSENT, NO_SLOTS, type ScopeState } from '../scope/state.js'
import type { Compiler } from './compiler.js'
import type { Args, Getter } from './getter.js'
import { fulfil, Pending } from './pending.js'

const same = (value: unknown): unknown => value

/** A node that resolving starts from. */
export class Entry {
  readonly async: boolean
  readonly #name: string

  constructor(
    readonly node: PlanNode,
    private readonly get: Getter,
    /** How many slots to make for its graph, unless `get` sees to that. */
    private readonly width: number,
    private readonly compiler: Compiler,
  ) {
    this.async = node.async
    this.#name = node.name
  }

  /** The instance; for an asynchronous graph, possibly a {@link Pending}. */
  run(scope: ScopeState, args?: Args): unknown {
    if (!scope.open) throw scope.endedError(this.#name)
    if (this.width > 0 && scope.slots === NO_SLOTS) scope.slots = new Array(this.width)
    if (this.compiler.uses.resolution) return this.#runSharing(scope, args)
    return this.get(scope, args === undefined ? undefined : { args, shared: undefined })
  }

  resolve(scope: ScopeState, args?: Args): unknown {
    if (this.async && scope.open) {
      const path = this.#unfinishedPart(this.node, scope, new Set())
      if (path !== undefined) throw unfinished(stepsOf(path))
    }
    return this.run(scope, args)
  }

  resolveAsync(scope: ScopeState, args?: Args): Promise<unknown> {
    return this.deliver(scope, args, same)
  }

  /** Resolves, waiting where need be, and fulfils with what `use` makes of the instance. */
  deliver(scope: ScopeState, args: Args, use: (value: unknown) => unknown): Promise<unknown> {
    if (this.compiler.booted) return this.#deliver(scope, args, use)
    return new Promise((resolve, reject) => {
      const handOn = (value: unknown): void => fulfil(this.#name, resolve, use(value))
      this.compiler
        .startSingletons([this.node])
        .then(() => this.#deliver(scope, args, handOn))
        .catch(reject)
    })
  }

  #deliver(scope: ScopeState, args: Args, use: (value: unknown) => unknown): Promise<unknown> {
    try {
      const result = this.run(scope, args)
      if (this.async && result instanceof Pending) return result.map(scope, use, fulfil)
      return new Promise((resolve) => fulfil(this.#name, resolve, use(result)))
    } catch (error) {
      return Promise.reject(error)
    }
  }

  #runSharing(scope: ScopeState, args: Args): unknown {
    const { compiler } = this
    const outer = compiler.resolution
    compiler.resolution = outer ?? new Map()
    try {
      return this.get(scope, { args: args ?? [], shared: compiler.resolution })
    } finally {
      compiler.resolution = outer
    }
  }

  /** Looks without building, so that a refused `resolve` leaves nothing half started. */
  #unfinishedPart(node: PlanNode, scope: ScopeState, seen: Set<PlanNode>): PlanNode[] | undefined {
    if (!node.async || seen.has(node)) return undefined
    seen.add(node)
    const { store } = this.compiler.compiled(node)
    const owner = store?.ownerFor(scope) ?? scope
    const stored = store === undefined ? ABSENT : store.read(owner, { args: [], shared: this.compiler.resolution })
    if (stored instanceof Pending || (stored === ABSENT && node.awaits)) return [node]
    if (stored !== ABSENT) return undefined
    for (const dep of node.eagerDeps) {
      const path = this.#unfinishedPart(dep, owner, seen)
      if (path !== undefined) return [node, ...path]
    }
    return undefined
  }
}
