import { AsyncLocalStorage } from 'node:async_hooks'
import { Compiler } from '../compile/compiler.js'
import type { Dependency, Resolved } from '../declare/dependencies.js'
import { isKey, type Key } from '../declare/keys.js'
import type { Module, ModuleHook } from '../declare/module.js'
import { checkDuration, ScopeKind, SESSION } from '../declare/scope-kinds.js'
import { disposalFailed, type Failure, logs } from '../errors/running.js'
import type { ScopesError } from '../errors/scopes-error.js'
import { invalidOption } from '../errors/wiring.js'
import { dependenciesFirst, obtain, reachable } from '../graph/collections.js'
import { type Description, describe } from '../graph/describe.js'
import type { PlanNode } from '../graph/node.js'
import { Plan } from '../graph/plan.js'
import { kindOf } from '../scope/diagnostics.js'
import { end } from '../scope/disposal.js'
import { KeyedScopes } from '../scope/keyed.js'
import { ScopeState } from '../scope/state.js'
import type { Runtime, Scope } from '../scope/types.js'
import { consoleLogger } from './console-logger.js'
import { Deadline } from './deadline.js'
import { drain } from './drain.js'
import type { Container, ContainerOptions, ScopeCounts } from './types.js'
import { ModuleView } from './view.js'

export const DEFAULT_CLOSE_TIMEOUT = 10_000

/** The container, with the parts that the plugin needs. Constructing it checks the graph and makes nothing. */
export class RootContainer implements Container {
  readonly plan: Plan
  readonly runtime: Runtime
  readonly compiler: Compiler
  readonly #views = new Map<Module, ModuleView>()
  readonly #view: ModuleView
  readonly #started: Module[] = []
  #starting: Promise<void> | undefined
  #closing: Promise<void> | undefined

  constructor(
    module: Module,
    readonly options: ContainerOptions,
  ) {
    checkDuration('closeTimeout', options.closeTimeout)
    for (const name of ['overrides', 'profiles'] as const) {
      if (options[name] !== undefined && !Array.isArray(options[name])) throw invalidOption(name, 'an array')
    }
    this.plan = new Plan(module, options)
    const runtime = {
      root: undefined as unknown as ScopeState,
      keyed: new KeyedScopes(this.plan.within),
      suppliable: this.plan.catalogue.registry.suppliable,
      borrowed: new Set(this.plan.nodes.flatMap(({ op }) => (op.type === 'constant' ? [op.value] : []))),
      current: new AsyncLocalStorage<{ scope: ScopeState }>(),
      logger: options.logger ?? consoleLogger,
      app: undefined,
    }
    this.runtime = runtime
    this.#view = this.viewOf(module)
    runtime.root = new ScopeState(this.#view, undefined, undefined, undefined)
    runtime.keyed.pool(SESSION).options = options.session ?? {}
    this.compiler = new Compiler(this.plan.uses, runtime, new ScopeState(this.#view, undefined, undefined, undefined))
  }

  viewOf(module: Module): ModuleView {
    return obtain(this.#views, module, () => new ModuleView(module, this, this.runtime))
  }

  /** Reports every fault, or else makes the singletons and starts the modules. A failure undoes what was done. */
  async start(moreFaults?: readonly ScopesError[]): Promise<void> {
    try {
      this.plan.seal(moreFaults)
      this.#starting ??= this.#start()
      await this.#starting
    } catch (error) {
      await this.dispose().catch((failure: unknown) => this.runtime.logger.error({ err: failure }, logs.disposal))
      throw error
    }
  }

  resolve<D extends Dependency>(dependency: D): Resolved<D> {
    return this.#view.resolve(this.compiler.nobody, dependency) as Resolved<D>
  }

  resolveAsync<D extends Dependency>(dependency: D): Promise<Resolved<D>> {
    return this.#view.resolveAsync(this.compiler.nobody, dependency) as Promise<Resolved<D>>
  }

  has(key: Key): boolean {
    return isKey(key) && this.plan.has(this.plan.root, key)
  }

  describe(): Description {
    return describe(this.plan)
  }

  openScopes(): ScopeCounts {
    const scopes = reachable(this.runtime.root.children, (scope) => scope.children)
    const counts = new Map<string, number>()
    for (const scope of scopes) counts.set(kindOf(scope), (counts.get(kindOf(scope)) ?? 0) + 1)
    return { total: scopes.size, byKind: Object.fromEntries(counts) }
  }

  createScope(kind?: ScopeKind): Scope {
    return this.runtime.root.createScope(kind)
  }

  async runInScope<T>(work: (scope: Scope) => T): Promise<Awaited<T>> {
    const scope = this.runtime.root.createScope()
    scope.more.managed = true
    const commitAfter = async (): Promise<Awaited<T>> => {
      const result = await work(scope)
      await scope.commit()
      return result
    }
    let result: Awaited<T>
    try {
      result = await (this.plan.uses.current ? this.runtime.current.run({ scope }, commitAfter) : commitAfter())
    } catch (error) {
      scope.fail(error)
      // The work's own error is the one that the caller must see.
      await scope.dispose().catch((failure: unknown) => scope.logger.error({ err: failure }, logs.disposal))
      throw error
    }
    await scope.dispose()
    return result
  }

  async endScope(kind: ScopeKind, ...keys: string[]): Promise<void> {
    if (!(kind instanceof ScopeKind && kind.keyed)) throw invalidOption('The kind for endScope()', 'one that has a key')
    await this.runtime.keyed.end(this.runtime.root, kind, keys)
  }

  dispose(): Promise<void> {
    return this.close(new Deadline(this.options.closeTimeout ?? DEFAULT_CLOSE_TIMEOUT))
  }

  /** Only the first call hears of failures. */
  close(deadline: Deadline): Promise<void> {
    if (this.#closing !== undefined) return this.#closing.catch(() => {})
    this.#closing = this.#close(deadline)
    return this.#closing
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.dispose()
  }

  async #start(): Promise<void> {
    // Following deferred edges too makes a singleton early enough for a constructor that calls its `lazy` at once.
    const singletons = this.plan.nodes.filter((node) => node.lifetime === 'singleton')
    await this.compiler.startSingletons(dependenciesFirst(singletons, (node) => node.deps))
    this.compiler.booted = true
    for (const module of this.plan.modules) {
      await this.#runHook(module, module.onStart)
      this.#started.push(module)
    }
  }

  async #runHook(module: Module, hook: ModuleHook | undefined): Promise<void> {
    if (hook === undefined) return
    const entry = this.compiler.entry(this.plan.hooks.get(hook)?.get(module) as PlanNode)
    await this.runInScope(async (scope) => {
      await hook.fn(...((await entry.resolveAsync(scope as ScopeState)) as unknown[]))
    })
  }

  async #close(deadline: Deadline): Promise<void> {
    const { root } = this.runtime
    const failures: Failure[] = []
    // Modules stop first, since they are what starts new jobs.
    for (const module of this.#started.toReversed()) {
      await this.#runHook(module, module.onStop).catch((error) =>
        failures.push({ name: `onStop of ${module.name}`, error }),
      )
    }
    await drain(
      root,
      deadline,
      (scope) => scope.host !== undefined || scope.extras?.managed === true || scope.holds > 0,
    )
    this.compiler.nobody.open = false
    await end(root, (_root, more) => failures.push(...more))
    if (failures.length > 0) throw disposalFailed(failures)
  }
}

/** Checks a module's whole graph, makes its singletons and starts it. For jobs: the plugin makes its own. */
export async function createContainer(module: Module, options: ContainerOptions = {}): Promise<Container> {
  const container = new RootContainer(module, options)
  await container.start()
  return container
}
