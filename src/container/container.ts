import { AsyncLocalStorage } from 'node:async_hooks'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { Compiler } from '../compile/compiler.js'
import type { Dependency, Resolved } from '../declare/dependencies.js'
import { isKey, type Key } from '../declare/keys.js'
import { Module, ServicesOnly } from '../declare/module.js'
import { checkCount, checkDuration, ScopeKind, SESSION } from '../declare/scope-kinds.js'
import { markAsOurs } from '../errors/copies.js'
import { aborted, disposalFailed, type Failure, logs } from '../errors/running.js'
import type { ScopesError } from '../errors/scopes-error.js'
import { invalidOption } from '../errors/wiring.js'
import { type Description, describe } from '../graph/describe/describe.js'
import { pathTo } from '../graph/node.js'
import { checkStrictness, unknownOptions } from '../graph/options.js'
import { Plan } from '../graph/plan.js'
import { kindOf } from '../scope/diagnostics.js'
import { end } from '../scope/disposal.js'
import { KeyedScopes } from '../scope/keyed.js'
import { LiveScope } from '../scope/live-scope.js'
import { borrow } from '../scope/ownership.js'
import type { RunOptions, Scope } from '../scope/scope.js'
import type { InProgress, Runtime, ScopeState, StepTimeout } from '../scope/state.js'
import { checkRun, withRetry } from '../scope/work/retry.js'
import { runJob } from '../scope/work/run.js'
import { dependenciesFirst, obtain, reachable } from '../util/collections.js'
import { ignore } from '../util/promises.js'
import { consoleLogger } from './console-logger.js'
import { Deadline, GRACE } from './deadline.js'
import { drain, isUnfinished } from './drain.js'
import { ModuleHooks } from './module-hooks.js'
import { waitWithTimeout } from './step-timeout.js'
import type { Container, ContainerOptions, ScopeCounts } from './types.js'
import { ModuleView } from './view.js'

const DEFAULT_CLOSE_TIMEOUT = 10_000

const isWork = (scope: ScopeState): boolean =>
  scope.host !== undefined || scope.details?.isJob === true || scope.holds > 0

export function checkOptions(options: ContainerOptions): void {
  checkDuration('closeTimeout', options.closeTimeout)
  checkDuration('disposeTimeout', options.disposeTimeout)
  checkCount('startConcurrency', options.startConcurrency)
  checkStrictness(options.strict)
  for (const name of ['overrides', 'profiles'] as const) {
    if (options[name] !== undefined && !Array.isArray(options[name])) throw invalidOption(name, 'an array')
  }
}

/** The container, with the parts that the plugin needs. Constructing it checks the graph and makes nothing. */
export class RootContainer implements Container {
  readonly plan: Plan
  readonly runtime: Runtime & { readonly keyed: KeyedScopes }
  readonly compiler: Compiler
  /** The hooks and handlers that are running in all requests: one may not have opened its scope yet. */
  readonly steps = { running: 0 }
  /** What boot has failed with. Undoing it may take a while. */
  bootFailure: { readonly error: unknown } | undefined
  readonly #views = new Map<Module, ModuleView>()
  readonly #view: ModuleView
  readonly #modules: ModuleHooks
  readonly #logged = new Set<ScopesError>()
  #isStarted = false
  #starting: Promise<void> | undefined
  /** Set as soon as closing begins, which for an application is before it waits for its requests. */
  #closingBegun: { readonly deadline: Deadline; readonly hooks: Promise<Failure[]> } | undefined
  #closing: Promise<void> | undefined

  constructor(
    module: Module,
    public options: ContainerOptions,
  ) {
    checkOptions(options)
    this.plan = new Plan(module, options)
    const runtime = {
      root: undefined as unknown as ScopeState,
      keyed: new KeyedScopes(this.plan.within),
      suppliable: this.plan.lookup.registry.suppliable,
      borrowed: new WeakSet<object>(),
      current: new AsyncLocalStorage<InProgress>(),
      uses: this.plan.uses,
      hasLostResource: false,
      closing: new AbortController(),
      disposerTimeout: undefined,
      logger: options.logger ?? consoleLogger,
      app: undefined,
    }
    for (const { op } of this.plan.nodes) if (op.type === 'constant') borrow(runtime.borrowed, op.value)
    this.runtime = runtime
    this.#view = this.viewOf(this.plan.root)
    runtime.root = new LiveScope(this.#view, undefined, undefined)
    runtime.keyed.pool(SESSION).options = options.session ?? {}
    this.compiler = new Compiler(
      this.plan.uses,
      runtime,
      new LiveScope(this.#view, undefined, undefined),
      (node, describe) => {
        this.plan.warn([describe(pathTo(node))])
        if (this.#isStarted) this.#logWarnings()
      },
    )
    this.#modules = new ModuleHooks(this.plan, this.compiler, (own) => this.viewOf(own).or(this.plan.root))
  }

  /** The services and hooks that boot is waiting for. */
  get waitingFor(): string[] {
    const singletons = [...this.compiler.singletons.inProgress].map(({ name }) => name)
    return [...singletons, this.#modules.starting?.name ?? []].flat()
  }

  viewOf(module: Module): ModuleView {
    return obtain(this.#views, module, () => {
      const own = module instanceof Module ? this.plan.moduleFor(ServicesOnly.unwrap(module)) : module
      if (!this.plan.modules.includes(own))
        throw invalidOption('The option module', 'a module of this application', own)
      return new ModuleView(own, this, this.runtime)
    })
  }

  /** Reports every fault, or else makes the singletons and starts the modules. A failure undoes what was done. */
  async start(otherFaults?: readonly ScopesError[]): Promise<void> {
    try {
      this.#report(otherFaults)
      this.#starting ??= this.#start()
      await this.#starting
    } catch (error) {
      this.bootFailure ??= { error }
      await this.undoBoot()
      throw error
    }
  }

  /** Starts nothing more, and ends what has been started. Failures are logged, since boot has its own error. */
  async undoBoot(): Promise<void> {
    await this.dispose().catch((failure: unknown) => this.runtime.logger.error({ err: failure }, logs.disposal))
  }

  resolve<D extends Dependency>(dependency: D): Resolved<D> {
    return this.#view.resolve(this.compiler.outsideScopes, dependency) as Resolved<D>
  }

  resolveAsync<D extends Dependency>(dependency: D): Promise<Resolved<D>> {
    return this.#view.resolveAsync(this.compiler.outsideScopes, dependency) as Promise<Resolved<D>>
  }

  has(key: Key): boolean {
    return isKey(key) && this.plan.has(this.plan.root, key)
  }

  describe(): Description {
    return describe(this.plan, this.compiler.singletons.times)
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

  async runInScope<T>(work: (scope: Scope) => T, options?: RunOptions): Promise<Awaited<T>> {
    checkRun(work, options)
    const view = options?.module === undefined ? this.#view : this.viewOf(options.module)
    const open = (): ScopeState => {
      const scope = LiveScope.openUnit(view, this.runtime.root, undefined)
      scope.ensureDetails().isJob = true
      return scope
    }
    const run = (scope: ScopeState): Promise<Awaited<T>> => runJob(scope, work)
    return await (options?.retry ? withRetry(open, run, options.retry) : run(open()))
  }

  async idle(): Promise<void> {
    // A scope ends a moment after its response.
    await nextTurn()
    const isBusy = (): boolean => this.runtime.root.children.some((scope) => isWork(scope) && isUnfinished(scope))
    await new Deadline(Number.POSITIVE_INFINITY).until(() => this.steps.running === 0 && !isBusy())
  }

  async endScope(kind: ScopeKind, ...keys: string[]): Promise<void> {
    if (!(kind instanceof ScopeKind && kind.keyed)) {
      throw invalidOption('The kind for endScope()', 'one that has a key', kind)
    }
    await this.runtime.keyed.end(this.runtime.root, kind, keys)
  }

  /** Starts the clock of `closeTimeout`, and tells the modules. */
  beginClosing(): Deadline {
    if (this.#closingBegun === undefined) {
      const deadline = new Deadline(this.options.closeTimeout ?? DEFAULT_CLOSE_TIMEOUT)
      this.compiler.singletons.stopped = !this.compiler.booted
      this.runtime.disposerTimeout = this.#timeout(deadline)
      this.runtime.closing.abort()
      this.#closingBegun = { deadline, hooks: this.#tellModules(this.#timeout(deadline)) }
    }
    return this.#closingBegun.deadline
  }

  /** Only the first call hears of failures. */
  dispose(): Promise<void> {
    if (this.#closing !== undefined) return this.#closing.catch(ignore)
    this.#closing = this.#close(this.beginClosing())
    return this.#closing
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.dispose()
  }

  async #start(): Promise<void> {
    // Following deferred edges too makes a singleton early enough for a constructor that calls its `lazy` at once.
    const singletons = this.plan.nodes.filter((node) => node.lifetime === 'singleton')
    const ordered = dependenciesFirst(singletons, (node) => node.deps)
    await this.compiler.singletons.start(ordered, this.options.startConcurrency)
    this.#report()
    this.compiler.booted = true
    const controllers = [...this.plan.routeNodes.values()].flatMap((nodes) => [...nodes.values()])
    this.compiler.prepare(new Set([...controllers, ...this.plan.entries]), this.plan.nodes.length)
    this.compiler.isCurrentLate = !this.plan.uses.current
    await this.#modules.start(() => this.#closingBegun === undefined)
    this.#report()
    this.#isStarted = true
  }

  /** Throws the boot report, or logs what is new. Making singletons and starting modules can add warnings. */
  #report(otherFaults?: readonly ScopesError[]): void {
    this.plan.seal(otherFaults, this.options.strict)
    this.#logWarnings()
  }

  #logWarnings(): void {
    for (const warning of this.plan.warnings.filter((one) => !this.#logged.has(one))) {
      this.#logged.add(warning)
      this.runtime.logger.warn(`[${warning.code}] ${warning.message}`)
    }
  }

  #timeout(deadline: Deadline): StepTimeout {
    return (name, work) => waitWithTimeout(name, work, deadline, this.options.disposeTimeout, this.runtime.logger)
  }

  async #tellModules(timeout: StepTimeout): Promise<Failure[]> {
    const { starting } = this.#modules
    if (starting !== undefined) {
      // A module that finishes starting within a moment is stopped like the others.
      starting.scope.ensureDetails().abort(aborted('closing'))
      await new Deadline(GRACE).allows(starting.work.then(() => nextTurn(), ignore))
    }
    return this.#modules.close('onClosing', timeout)
  }

  async #close(deadline: Deadline): Promise<void> {
    const { root } = this.runtime
    const timeout = this.#timeout(deadline)
    const failures = [...((await this.#closingBegun?.hooks) ?? [])]
    // Modules stop first, since they are what starts new jobs.
    failures.push(...(await this.#modules.close('onStop', timeout)))
    await drain(root, deadline, isWork)
    this.compiler.outsideScopes.open = false
    await end(root, (_root, others) => failures.push(...others))
    // Until then, every promise of the process pays for them.
    this.runtime.current.disable()
    this.compiler.guard.disable()
    if (failures.length > 0) throw disposalFailed(failures)
  }
}

markAsOurs(RootContainer)

/**
 * Makes a container without Fastify, as for a worker or a script. It checks the module's wiring, makes the singletons
 * and starts the modules. It rejects with one report of all wiring mistakes, or with the error of what failed to start,
 * after undoing what had started.
 * @example await using container = await createContainer(shop, { strict: '0.3' })
 */
export async function createContainer(module: Module, options: ContainerOptions = {}): Promise<Container> {
  const container = new RootContainer(module, options)
  container.plan.warn(unknownOptions(options))
  await container.start()
  return container
}
