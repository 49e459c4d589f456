import type { Compiler } from '../compile/compiler.js'
import type { Entry } from '../compile/entry.js'
import type { Dependency } from '../declare/dependencies.js'
import type { Module } from '../declare/module.js'
import { needsScope, wouldPileUp } from '../errors/running.js'
import { obtain } from '../graph/collections.js'
import { type PlanNode, sourceOf, stepsOf } from '../graph/node.js'
import type { Plan } from '../graph/plan.js'
import type { ScopeState } from '../scope/state.js'
import type { Runtime, View } from '../scope/types.js'

/** What a view resolves with. */
export interface Engine {
  readonly plan: Plan
  readonly compiler: Compiler
  readonly runtime: Runtime
}

function refuseWithoutScope(node: PlanNode): void {
  for (const need of node.needs?.keys() ?? []) {
    const trail = sourceOf(node, need)
    if (need !== 'disposable' && need !== 'piling') throw needsScope(stepsOf(trail))
    throw wouldPileUp((trail.at(-1) as PlanNode).name)
  }
}

/** Resolves with what one module sees. */
export class ModuleView implements View {
  readonly #entries = new WeakMap<object, Entry>()
  readonly #declared = new WeakMap<object, PlanNode>()
  // Callers tend to ask for the same thing again, and a comparison is cheaper than a lookup.
  #lastAsked: unknown = this
  #lastEntry: Entry | undefined

  constructor(
    readonly module: Module,
    private readonly engine: Engine,
    readonly runtime: Runtime,
  ) {}

  /** Has boot check a handler's or hook's dependency list. */
  declare(deps: readonly Dependency[], label: string): PlanNode {
    return obtain(this.#declared, deps, () => this.engine.plan.addEntry(label, this.module, deps))
  }

  /** The entry for one dependency, or for a list of them. */
  entry(asked: Dependency | readonly Dependency[], label?: string): Entry {
    if (asked === this.#lastAsked) return this.#lastEntry as Entry
    let entry = this.#entries.get(asked)
    if (entry === undefined) {
      entry = this.engine.compiler.entry(
        this.#declared.get(asked) ?? this.engine.plan.lookUp(this.module, asked, label),
      )
      this.#entries.set(asked, entry)
    }
    this.#lastAsked = asked
    this.#lastEntry = entry
    return entry
  }

  resolve(scope: ScopeState, dependency: Dependency): unknown {
    const entry = this.entry(dependency)
    if (scope.unit === undefined) refuseWithoutScope(entry.node)
    return entry.resolve(scope)
  }

  resolveAsync(scope: ScopeState, dependency: Dependency): Promise<unknown> {
    try {
      const entry = this.entry(dependency)
      if (scope.unit === undefined) refuseWithoutScope(entry.node)
      return entry.resolveAsync(scope)
    } catch (error) {
      return Promise.reject(error)
    }
  }
}
