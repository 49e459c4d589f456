import type { Compiler } from '../compile/compiler.js'
import type { MODULE_HOOKS, Module } from '../declare/module.js'
import type { Failure } from '../errors/running.js'
import type { PlanNode } from '../graph/node.js'
import type { Plan } from '../graph/plan.js'
import { LiveScope } from '../scope/live-scope.js'
import type { ScopeState, StepTimeout, View } from '../scope/state.js'
import { runJob } from '../scope/work/run.js'

type Field = (typeof MODULE_HOOKS)[number]

/** Starts and stops the modules. Each hook runs like a job, in a scope of its own. */
export class ModuleHooks {
  /** The `onStart` that is running. */
  starting: { readonly name: string; readonly scope: ScopeState; readonly work: Promise<void> } | undefined
  readonly #started: Module[] = []

  constructor(
    private readonly plan: Plan,
    private readonly compiler: Compiler,
    /** What the `SCOPE` of a module's hook sees. */
    private readonly viewOf: (module: Module) => View,
  ) {}

  /** Imports first, for as long as `goesOn` says. */
  async start(goesOn: () => boolean): Promise<void> {
    for (const module of this.plan.modules) {
      if (!goesOn()) return
      if (module.onStart !== undefined) {
        const scope = this.#open(module, 'onStart')
        this.starting = { name: `onStart of ${module.name}`, scope, work: this.#run(module, 'onStart', scope) }
        await this.starting.work.finally(() => {
          this.starting = undefined
        })
      }
      this.#started.push(module)
    }
  }

  /** Runs one of the two closing hooks of each started module, importers first, and gives what failed. */
  async close(field: Exclude<Field, 'onStart'>, timeout: StepTimeout): Promise<Failure[]> {
    const failures: Failure[] = []
    const run = async (module: Module): Promise<void> => {
      const name = `${field} of ${module.name}`
      const work = this.#run(module, field, this.#open(module, field))
      await timeout(name, work).catch((error: unknown) => failures.push({ name, error }))
    }
    const modules = this.#started.filter((module) => module[field] !== undefined).reverse()
    // One worker that waits for its last job must not keep another taking new ones.
    if (field === 'onClosing') await Promise.all(modules.map(run))
    else for (const module of modules) await run(module)
    return failures
  }

  #open(module: Module, field: Field): ScopeState {
    const scope = LiveScope.openUnit(this.viewOf(module), this.compiler.runtime.root, undefined)
    scope.ensureDetails().hook = `${field} of ${module.name}`
    return scope
  }

  #run(module: Module, field: Field, scope: ScopeState): Promise<void> {
    const hook = module[field] as NonNullable<Module[Field]>
    const entry = this.compiler.entry(this.plan.hooks.get(hook)?.get(module) as PlanNode)
    return runJob(scope, async () => {
      await hook.fn(...((await entry.resolveAsync(scope)) as unknown[]))
    })
  }
}
