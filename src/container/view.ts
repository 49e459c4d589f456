import type { Compiler } from '../compile/compiler.js'
import type { Entry } from '../compile/entry.js'
import type { Dependency } from '../declare/dependencies.js'
import type { Module } from '../declare/module.js'
import { needsScope, wouldPileUp } from '../errors/running.js'
import type { ScopesError } from '../errors/scopes-error.js'
import { type PlanNode, sourceOf, stepsOf } from '../graph/node.js'
import type { Plan } from '../graph/plan.js'
import type { Runtime, ScopeState, View } from '../scope/state.js'
import { obtain } from '../util/collections.js'

/** What a view resolves with. */
export interface Engine {
  readonly plan: Plan
  readonly compiler: Compiler
  viewOf(module: Module): ModuleView
}

export type Asked = Dependency | readonly Dependency[]

function refuseWithoutScope(node: PlanNode): void {
  for (const need of node.needs?.keys() ?? []) {
    const trail = sourceOf(node, need)
    if (need !== 'disposable' && need !== 'manyDisposables') throw needsScope(stepsOf(trail))
    throw wouldPileUp((trail.at(-1) as PlanNode).name)
  }
}

/** Resolves with what one module sees. */
export class ModuleView implements View {
  readonly #entries = new WeakMap<object, Entry>()
  readonly #declared = new WeakMap<object, PlanNode>()
  readonly #widened = new Map<Module, ModuleView>()
  // Callers tend to ask for the same thing again, and a comparison is cheaper than a lookup.
  private lastAsked: unknown = this
  private lastEntry: Entry | undefined = undefined

  constructor(
    readonly module: Module,
    private readonly engine: Engine,
    readonly runtime: Runtime,
    /** Modules that are asked, in turn, for what `module` does not see. */
    private readonly others: readonly Module[] = [],
  ) {}

  of(module: Module): ModuleView {
    return this.engine.viewOf(module)
  }

  /** This view, and besides what `module` sees. */
  or(module: Module): ModuleView {
    if (module === this.module || this.others.includes(module)) return this
    return obtain(
      this.#widened,
      module,
      () => new ModuleView(this.module, this.engine, this.runtime, [...this.others, module]),
    )
  }

  /** Has boot check a handler's or hook's dependency list. */
  declare(deps: readonly Dependency[], label: string): PlanNode {
    return obtain(this.#declared, deps, () => this.engine.plan.addEntry(label, this.module, deps))
  }

  /** Adds a warning to those of the boot. */
  warn(warning: ScopesError): void {
    this.engine.plan.warn([warning])
  }

  /** The entry for one dependency, or for a list of them. */
  entry(asked: Asked, label?: string): Entry {
    return asked === this.lastAsked ? (this.lastEntry as Entry) : this.#findEntry(asked, label)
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

  #findEntry(asked: Asked, label: string | undefined): Entry {
    const entry = obtain(this.#entries, asked, () =>
      this.engine.compiler.entry(this.#declared.get(asked) ?? this.#lookUp(asked, label)),
    )
    this.lastAsked = asked
    this.lastEntry = entry
    return entry
  }

  #lookUp(asked: Asked, label: string | undefined): PlanNode {
    const faults: unknown[] = []
    for (const module of [this.module, ...this.others]) {
      try {
        return this.engine.plan.lookUp(module, asked, label)
      } catch (error) {
        faults.push(error)
      }
    }
    throw faults[0]
  }
}
