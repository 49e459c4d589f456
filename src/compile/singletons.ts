import { closed } from '../errors/running.js'
import { ScopesError } from '../errors/scopes-error.js'
import type { PlanNode } from '../graph/node.js'
import { dependenciesFirst } from '../util/collections.js'
import { ignore } from '../util/promises.js'

/** Makes one singleton. There is a promise only if that has to wait. */
type Make = (node: PlanNode) => Promise<void> | undefined

/** Makes singletons, dependencies first, and keeps a record of how that goes. */
export class Singletons {
  /** Those that are being waited for. */
  readonly inProgress = new Set<PlanNode>()
  /** The milliseconds that each took to make, without its dependencies. */
  readonly times = new Map<PlanNode, number>()
  /** Boot has been given up. */
  stopped = false

  /** The first failure of the latest start. That start may still be waiting for other singletons. */
  failure: { readonly error: unknown } | undefined

  constructor(
    private readonly make: Make,
    /** Takes a failure that would be thrown late, or never. */
    private readonly log: (node: PlanNode, error: unknown) => void,
  ) {}

  /** Makes the singletons among `nodes`, and those that they stand on. After a failure it starts no other. */
  async start(nodes: readonly PlanNode[], concurrency = 1): Promise<void> {
    this.failure = undefined
    const unfinished = new Map<PlanNode, Promise<unknown>>()
    const running = new Set<Promise<void>>()
    let failure: { readonly error: unknown } | undefined
    const fail = (node: PlanNode, error: unknown): void => {
      const isHidden = failure !== undefined || this.stopped || [...this.inProgress].some((other) => other !== node)
      const isOnlyStopped = error instanceof ScopesError && error.code === 'FST_SCOPES_ENDED'
      if (isHidden && !isOnlyStopped) this.log(node, error)
      failure ??= { error }
      this.failure = failure
    }
    const begin = (node: PlanNode): Promise<void> | undefined => {
      if (failure !== undefined || node.lifetime !== 'singleton' || node.provider?.isTemplate) return undefined
      try {
        const work = this.#timed(node)?.catch((error: unknown) => fail(node, error))
        if (work !== undefined) running.add(work)
        void work?.then(() => running.delete(work))
        return work
      } catch (error) {
        return void fail(node, error)
      }
    }
    const beginBehind = async (node: PlanNode, earlier: readonly Promise<unknown>[]): Promise<void> => {
      await Promise.all(earlier)
      while (running.size >= concurrency) await Promise.race(running)
      await begin(node)
    }

    for (const node of dependenciesFirst(nodes, (next) => next.eagerDeps)) {
      while (running.size >= concurrency) await Promise.race(running)
      const earlier = node.deps.flatMap((dep) => unfinished.get(dep) ?? [])
      const work = earlier.length > 0 ? beginBehind(node, earlier) : begin(node)
      if (work !== undefined) unfinished.set(node, work)
      void work?.then(() => unfinished.delete(node))
    }
    await Promise.all(unfinished.values())
    if (failure !== undefined) throw failure.error
  }

  #timed(node: PlanNode): Promise<void> | undefined {
    if (this.stopped) throw closed(node.name)
    const from = performance.now()
    const record = (): void => {
      if (!this.times.has(node)) this.times.set(node, performance.now() - from)
    }
    const work = this.make(node)
    if (work === undefined) return void record()
    this.inProgress.add(node)
    work.catch(ignore).then(() => this.inProgress.delete(node))
    return work.then(record)
  }
}
