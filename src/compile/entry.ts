import { unfinished } from '../errors/running.js'
import { type PlanNode, stepsOf } from '../graph/node.js'
import { refuseLostResources } from '../scope/callback-resource.js'
import { ABSENT, type ScopeState } from '../scope/state.js'
import { noteResolve } from '../scope/work/unstored.js'
import type { Waiter } from '../util/promises.js'
import type { Args, Compiled, Resolving } from './contracts.js'
import { fulfil, Pending } from './pending.js'

type Use = (instance: unknown) => unknown

/** Settles a promise with an instance, or with what `use` makes of it. */
class Delivery implements Waiter {
  constructor(
    private readonly name: string,
    private readonly scope: ScopeState,
    private readonly use: Use | undefined,
    private readonly resolve: (value: unknown) => void,
    readonly failed: (error: unknown) => void,
  ) {}

  made(instance: unknown): void {
    try {
      if (this.scope.open === false) throw this.scope.endedError(this.name)
      fulfil(this.name, this.resolve, this.use === undefined ? instance : this.use(instance))
    } catch (error) {
      this.failed(error)
    }
  }
}

/** A node that resolving starts from. */
export class Entry {
  readonly async: boolean
  readonly name: string

  constructor(
    readonly node: PlanNode,
    private readonly compiled: Compiled,
    private readonly resolving: Resolving,
  ) {
    this.async = node.async
    this.name = node.name
  }

  /** The instance; for an asynchronous graph, possibly a {@link Pending}. */
  run(scope: ScopeState, args?: Args): unknown {
    if (scope.open === false) throw scope.endedError(this.name)
    this.checkReuse(scope)
    if (this.resolving.uses.resolution === true) return this.runSharing(scope, args)
    return this.compiled.get(scope, args === undefined ? undefined : { args, shared: undefined })
  }

  /** Looks at what the scope may be about to hand out for a second time. */
  checkReuse(scope: ScopeState): void {
    if (scope.unit !== scope || scope.work?.hasCommitted === true) noteResolve(scope, this.node)
    if (this.resolving.runtime.hasLostResource === true) refuseLostResources(scope, this.node)
  }

  /** The instance that the scope has already, or else `ABSENT`. */
  peek(scope: ScopeState): unknown {
    const { store } = this.compiled
    const stored = store === undefined ? ABSENT : store.read(store.ownerFor(scope), undefined)
    return stored instanceof Pending ? ABSENT : stored
  }

  /** Tells whether what `run` gave has yet to be made. */
  isPending(result: unknown): result is Pending {
    return this.async === true && result instanceof Pending
  }

  resolve(scope: ScopeState, args?: Args): unknown {
    return this.async === true ? this.resolveIfMade(scope, args) : this.run(scope, args)
  }

  private resolveIfMade(scope: ScopeState, args: Args): unknown {
    const path = scope.open ? this.unfinishedPart(this.node, scope, new Set()) : undefined
    if (path !== undefined) throw unfinished(stepsOf(path))
    const result = this.run(scope, args)
    // A constructor on the way has started an asynchronous part, or emptied a weak one.
    if (result instanceof Pending) throw unfinished(stepsOf([this.node]))
    return result
  }

  /** Resolves, waiting where need be, and fulfils with the instance or with what `use` makes of it. */
  resolveAsync(scope: ScopeState, args?: Args, use?: Use): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const delivery = new Delivery(this.name, scope, use, resolve, reject)
      if (this.resolving.booted === true) this.deliver(scope, args, delivery)
      else this.deliverDuringBoot(scope, args, delivery)
    })
  }

  private deliver(scope: ScopeState, args: Args, delivery: Delivery): void {
    const result = this.run(scope, args)
    if (this.isPending(result)) result.waiter = delivery
    else delivery.made(result)
  }

  private deliverDuringBoot(scope: ScopeState, args: Args, delivery: Delivery): void {
    this.resolving
      .startSingletons([this.node])
      .then(() => this.deliver(scope, args, delivery))
      .catch(delivery.failed)
  }

  private runSharing(scope: ScopeState, args: Args): unknown {
    const { resolving } = this
    const outer = resolving.resolution
    resolving.resolution = outer ?? new Map()
    try {
      return this.compiled.get(scope, { args: args ?? [], shared: resolving.resolution })
    } finally {
      resolving.resolution = outer
    }
  }

  /** Looks without building, so that a refused `resolve` leaves nothing half started. */
  private unfinishedPart(node: PlanNode, scope: ScopeState, seen: Set<PlanNode>): PlanNode[] | undefined {
    if (!node.async) return undefined
    const { store } = this.resolving.compiled(node)
    const owner = store?.ownerFor(scope) ?? scope
    if (seen.has(node) && owner === scope) return undefined
    if (owner === scope) seen.add(node)
    const stored = store === undefined ? ABSENT : store.read(owner, { args: [], shared: this.resolving.resolution })
    if (stored instanceof Pending || (stored === ABSENT && node.awaits)) return [node]
    if (stored !== ABSENT) return undefined
    // What lives with its consumer may be made for one owner and not for another.
    const seenForOwner = owner === scope ? seen : new Set<PlanNode>()
    for (const dep of node.eagerDeps) {
      const path = this.unfinishedPart(dep, owner, seenForOwner)
      if (path !== undefined) return [node, ...path]
    }
    return undefined
  }
}
