import { unfinished } from '../errors/running.js'
import { asyncSourceOf } from '../graph/check-structure.js'
import { dependenciesFirst, obtain, reachable } from '../graph/collections.js'
import { isScoped } from '../graph/lifetimes.js'
import { type PlanNode, stepsOf } from '../graph/node.js'
import type { Plan } from '../graph/plan.js'
import { ABSENT, type ScopeState } from '../scope/state.js'
import type { Runtime } from '../scope/types.js'
import { deferredGetter } from './deferred.js'
import { Entry } from './entry.js'
import { Generator } from './generate.js'
import type { Compiled, Frame, Getter, Input, Store } from './getter.js'
import { inlined } from './inline.js'
import { leafGetter } from './leaves.js'
import { LoopGuard } from './loop-guard.js'
import { Pending } from './pending.js'
import { resolutionStore, singletonStore, slotStore, weakStore } from './stores.js'

const isMade = (stored: unknown): boolean => stored !== ABSENT && !(stored instanceof Pending)

/** Turns the plan into functions. A node is compiled when it is first needed, so boot pays only for singletons. */
export class Compiler {
  readonly guard = new LoopGuard()
  /** The `perResolution` instances of the outermost `resolve` on the stack. */
  resolution: Frame['shared']
  /** Every singleton has been made. */
  booted = false
  readonly #generator = new Generator(this)
  readonly #compiled = new WeakMap<PlanNode, Compiled>()
  readonly #entries = new WeakMap<PlanNode, Entry>()
  readonly #slots = new WeakMap<PlanNode, number>()

  constructor(
    readonly uses: Plan['uses'],
    readonly runtime: Runtime,
    /** Stands for the container as a consumer. It can own nothing. */
    readonly nobody: ScopeState,
  ) {}

  entry(node: PlanNode): Entry {
    return this.#entries.get(node) ?? this.#newEntry(node)
  }

  compiled(node: PlanNode): Compiled {
    return this.#compiled.get(node) as Compiled
  }

  /** Makes the singletons that `nodes` stand on, one at a time, dependencies first. */
  async startSingletons(nodes: readonly PlanNode[]): Promise<void> {
    for (const node of dependenciesFirst(nodes, (next) => next.eagerDeps)) {
      if (node.lifetime !== 'singleton' || node.provider?.isTemplate) continue
      const entry = this.entry(node)
      const { start } = this.compiled(node)
      const result = (start === undefined ? entry : new Entry(node, start, 0, this)).run(this.nobody)
      if (start === undefined || !(result instanceof Pending)) continue
      await result.settled
      result.take(this.nobody)
    }
  }

  #newEntry(node: PlanNode): Entry {
    const width = this.#assignSlots(node)
    const uncompiled = (next: PlanNode): boolean => !this.#compiled.has(next)
    for (const next of dependenciesFirst([node].filter(uncompiled), (one) => one.eagerDeps.filter(uncompiled))) {
      this.#compiled.set(next, this.#compile(next))
    }
    const get = inlined(node, width, this)
    const entry = new Entry(node, get ?? this.compiled(node).get, get ? 0 : width, this)
    this.#entries.set(node, entry)
    return entry
  }

  /**
   * Gives each scoped node below `root` the lowest pair of slots that no other there has. A scope's table is then
   * as long as one graph is large, however many bindings the application has.
   */
  #assignSlots(root: PlanNode): number {
    const below = reachable([root], (node) => (node.needs === undefined ? [] : node.deps))
    const scoped = [...below].filter((node) => isScoped(node.lifetime))
    const taken = new Set(scoped.map((node) => this.#slots.get(node)))
    let free = 0
    let width = 0
    for (const node of scoped) {
      while (taken.has(free)) free += 2
      const slot = obtain(this.#slots, node, () => free)
      taken.add(slot)
      width = Math.max(width, slot + 2)
    }
    return width
  }

  #compile(node: PlanNode): Compiled {
    const { op } = node
    if (op.type === 'alias') return { get: this.compiled(node.deps[0] as PlanNode).get }
    if (op.type === 'deferred') return { get: deferredGetter(node, op, this) }
    if (op.type !== 'build') return { get: leafGetter(op) }

    const store = this.#storeOf(node)
    const unguarded = this.#builder(node, store)
    const get = node.loops ? this.guard.wrap(node, unguarded) : unguarded
    if (store === undefined) return { get }
    if (node.async || !node.waits) return { get, store }
    // Consumers of a singleton are compiled never to wait, so they may only read it.
    const read: Getter = (scope, frame) => {
      const stored = store.read(scope, frame)
      if (isMade(stored)) return stored
      throw unfinished(stepsOf(asyncSourceOf(node)))
    }
    return { get: read, start: get, store }
  }

  #builder(node: PlanNode, store: Store | undefined): Getter {
    if (store !== undefined && isScoped(node.lifetime) && !node.waits) return this.#generator.scoped(node, store)
    const build = node.waits ? this.#generator.resumable(node, store) : this.#generator.build(node)
    if (store === undefined) return build
    const { waits } = node
    return (scope, frame) => {
      const owner = store.ownerFor(scope)
      let value = store.read(owner, frame)
      if (value === ABSENT) {
        value = build(owner, frame)
        // A Pending stores itself, and later its instance.
        if (!(waits && value instanceof Pending)) store.write(owner, frame, value)
      }
      return value
    }
  }

  #storeOf(node: PlanNode): Store | undefined {
    switch (node.lifetime) {
      case 'transient':
        return undefined
      case 'singleton':
      case 'lazySingleton':
        return singletonStore(this.runtime.root)
      case 'weakSingleton':
        return weakStore(node, this.nobody)
      case 'perResolution':
        return resolutionStore(node)
      default:
        return slotStore(node, this.slotOf(node))
    }
  }

  slotOf(node: PlanNode): number {
    return this.#slots.get(node) as number
  }

  inputOf(dep: PlanNode): Input {
    if (dep.op.type === 'constant') return { value: dep.op.value }
    const { get, store } = this.compiled(dep)
    const permanent = dep.lifetime === 'singleton' || dep.lifetime === 'lazySingleton'
    const stored = permanent ? store?.read(this.runtime.root, undefined) : ABSENT
    return isMade(stored) ? { value: stored } : { get }
  }
}
