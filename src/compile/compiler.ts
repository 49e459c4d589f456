import { ScopeKind } from '../declare/scope-kinds.js'
import { logs } from '../errors/results.js'
import { unfinished } from '../errors/running.js'
import { asyncSourceOf } from '../graph/check/structure.js'
import { isGlobal, isScoped } from '../graph/lifetimes.js'
import { type PlanNode, stepsOf } from '../graph/node.js'
import type { Plan } from '../graph/plan.js'
import { ABSENT, type Runtime, type ScopeState } from '../scope/state.js'
import { obtain, reachable } from '../util/collections.js'
import { ignore } from '../util/promises.js'
import type { Compiled, Frame, Getter, Known, Resolving, Store } from './contracts.js'
import { type Deferring, deferredGetter } from './deferred.js'
import { Entry } from './entry.js'
import { behindAliases, Generator, type Style } from './generate.js'
import { leafGetter } from './leaves.js'
import { LoopGuard } from './loop-guard.js'
import { Pending } from './pending.js'
import type { Warn } from './results.js'
import { Singletons } from './singletons.js'
import { persistedStore, resolutionStore, singletonStore, slotStore, weakStore } from './stores.js'

/** A graph of up to so many nodes is written in line at once, which takes about a millisecond. */
const SMALL_GRAPH = 32

/** A node gets a function of its own after a number of calls in this range. The spread keeps any one request quick. */
const [LEAST_CALLS, MOST_CALLS] = [50, 1000]

/** How often boot looks at a node on average, at most, for the sake of routes' first requests. */
const VISITS_PER_NODE = 10

/** The nodes that resolving `node` may have to build. */
const graphOf = (node: PlanNode): Set<PlanNode> =>
  reachable([node], (next) => (isGlobal(next.lifetime) ? [] : next.eagerDeps))

const isMade = (stored: unknown): boolean => stored !== ABSENT && !(stored instanceof Pending)

/** Turns the plan into functions. A node's function is written on its first call, unless its graph is large. */
export class Compiler implements Known, Resolving, Deferring {
  readonly guard = new LoopGuard()
  readonly singletons = new Singletons(
    (node) => this.#makeSingleton(node),
    ({ name }, err) => this.runtime.logger.error({ err, service: name }, logs.singletonFailed(name)),
  )
  resolution: Frame['shared']
  booted = false
  isCurrentLate = false
  readonly #generator = new Generator(this)
  readonly #compiled = new WeakMap<PlanNode, Compiled>()
  readonly #entries = new WeakMap<PlanNode, Entry>()
  readonly #slots = new WeakMap<PlanNode, number>()

  constructor(
    readonly uses: Plan['uses'],
    readonly runtime: Runtime,
    readonly outsideScopes: ScopeState,
    readonly warn: Warn,
  ) {}

  entry(node: PlanNode): Entry {
    return this.#entries.get(node) ?? this.#newEntry(node)
  }

  /**
   * Writes the first functions of the large graphs among `entries`, so that no request stalls the process for that. Once
   * the visits are used up, the graphs overlap so much that later ones find nearly all their functions written.
   */
  prepare(entries: Iterable<PlanNode>, nodeCount: number): void {
    let visitsLeft = VISITS_PER_NODE * nodeCount
    for (const entry of entries) {
      const graph = graphOf(entry)
      if (graph.size <= SMALL_GRAPH) continue
      this.entry(entry)
      for (const node of graph) if (!isGlobal(node.lifetime)) this.compiled(node).prepare?.()
      visitsLeft -= graph.size
      if (visitsLeft < 0) return
    }
  }

  compiled(asked: PlanNode): Compiled {
    const node = behindAliases(asked)
    return obtain(this.#compiled, node, () => this.#compile(node))
  }

  slotOf(node: PlanNode): number {
    return this.#slots.get(node) as number
  }

  valueOf(node: PlanNode): unknown {
    if (node.op.type === 'constant') return node.op.value
    const permanent = node.lifetime === 'singleton' || node.lifetime === 'lazySingleton'
    const stored = permanent ? this.compiled(node).store?.read(this.runtime.root, undefined) : ABSENT
    return isMade(stored) ? stored : ABSENT
  }

  startSingletons(nodes: readonly PlanNode[]): Promise<void> {
    return this.singletons.start(nodes)
  }

  #makeSingleton(node: PlanNode): Promise<void> | undefined {
    const compiled = this.compiled(node)
    const result = new Entry(node, compiled.start ?? compiled, this).run(this.outsideScopes)
    if (compiled.start === undefined || !(result instanceof Pending)) return undefined
    return new Promise((resolve, failed) => {
      result.waiter = { made: () => resolve(), failed }
    })
  }

  #newEntry(node: PlanNode): Entry {
    this.#assignSlots(node)
    const target = behindAliases(node)
    const compiled = this.compiled(target)
    // It may have been written already, as a part of another graph.
    if (target.op.type === 'build' && !isGlobal(target.lifetime))
      this.#writeOnFirstCall(target, compiled, 'inlined', graphOf(node).size <= SMALL_GRAPH)
    const entry = new Entry(node, compiled, this)
    this.#entries.set(node, entry)
    return entry
  }

  /**
   * Gives each scoped node below `root` the lowest pair of slots that no other there has. A scope's table is then
   * as long as one graph is large, however many bindings the application has.
   */
  #assignSlots(root: PlanNode): void {
    const below = reachable([root], (node) => (node.needs === undefined ? [] : node.deps))
    const scoped = [...below].filter((node) => isScoped(node.lifetime))
    const taken = new Set(scoped.map((node) => this.#slots.get(node)))
    let free = 0
    for (const node of scoped) {
      while (taken.has(free)) free += 2
      taken.add(obtain(this.#slots, node, () => free))
    }
  }

  #compile(node: PlanNode): Compiled {
    const { op } = node
    if (op.type === 'deferred') return { get: deferredGetter(node, op, this) }
    if (op.type !== 'build') return { get: leafGetter(op as Exclude<typeof op, { type: 'alias' }>) }

    const store = this.#storeOf(node)
    // If what is written in line did the same in its own function, the code would grow with the square of the graph.
    const isPart = node.lifetime === 'perRequest' || node.lifetime === 'transient'
    const builder = this.#writeOnFirstCall(node, { store } as Compiled, isPart ? 'own' : 'inlined', !isPart)
    if (store === undefined || node.async || !node.waits) return builder
    // Consumers of a singleton are compiled never to wait, so they may only read it.
    const read: Getter = (scope, frame) => {
      const stored = store.read(scope, frame)
      if (isMade(stored)) return stored
      throw unfinished(stepsOf(asyncSourceOf(node)))
    }
    return { get: read, start: builder, store }
  }

  /** Unless `isAtOnce`, the node starts with shared text, and gets its function of this style once it is in steady use. */
  #writeOnFirstCall(node: PlanNode, builder: Compiled, style: Style, isAtOnce: boolean): Compiled {
    const write = (how: Style): Getter => {
      const get = this.#generator.generate(node, builder.store, how)
      return node.loops ? this.guard.wrap(node, get) : get
    }
    const spread = style === 'inlined' ? 0 : (node.id * 7) % (MOST_CALLS - LEAST_CALLS)
    let callsLeft = isAtOnce ? 0 : LEAST_CALLS + spread
    let shared: Getter | undefined
    const sharedGetter = (): Getter => {
      shared ??= write('shared')
      return shared
    }
    builder.prepare = isAtOnce ? ignore : sharedGetter
    builder.get = (scope, frame, parts) => {
      if (callsLeft-- > 0) return sharedGetter()(scope, frame, parts)
      builder.get = write(style)
      return builder.get(scope, frame, parts)
    }
    return builder
  }

  #storeOf(node: PlanNode): Store | undefined {
    const { lifetime } = node
    if (lifetime instanceof ScopeKind) return slotStore(node, this.slotOf(node))
    switch (lifetime) {
      case 'transient':
        return undefined
      case 'singleton':
      case 'lazySingleton':
        return singletonStore(this.runtime.root)
      case 'weakSingleton':
        return weakStore(node, this.outsideScopes)
      case 'perResolution':
        return resolutionStore(node)
      case 'persisted':
        return persistedStore(node)
      case 'perRequest':
      case 'perScope':
        return slotStore(node, this.slotOf(node))
      default:
        return lifetime satisfies never
    }
  }
}
