import { BUILT_INS } from '../declare/built-ins.js'
import type { Dependency } from '../declare/dependencies.js'
import { type Key, nameOf } from '../declare/keys.js'
import { MODULE_HOOKS, Module, type ModuleHook, type Route } from '../declare/module.js'
import { checkSessionOptions, type ScopeKind, SESSION } from '../declare/scope-kinds.js'
import { concerning, withLocations } from '../errors/locations.js'
import type { PathStep } from '../errors/path.js'
import { bootReport } from '../errors/report.js'
import type { ScopesError } from '../errors/scopes-error.js'
import { isRefused } from '../errors/strictness.js'
import { duplicateState, invalidGraph, invalidOption, wrongEntry } from '../errors/wiring.js'
import { obtain } from '../util/collections.js'
import { checkCommits } from './check/commits.js'
import { checkGuards } from './check/guards.js'
import { checkLifetimes } from './check/lifetimes.js'
import { identityOf, Problems } from './check/problems.js'
import { checkStructure } from './check/structure.js'
import { checkTwinModules } from './check/twin-modules.js'
import type { RouteGroup } from './collect/controllers.js'
import { type Layout, layOut, modulesOf, type Served } from './collect/layout.js'
import { overrideModules } from './collect/module-overrides.js'
import { argumentsOf, checkAbstract, type Wanted } from './collect/recipe.js'
import { collectRoutes } from './collect/routes.js'
import { addressOf, constraintsOf, hooksIn, prefixBelow, RouteTable, withSlash } from './describe/route-table.js'
import type { Within } from './lifetimes.js'
import { BindingLookup } from './link/binding-lookup.js'
import { Linker } from './link/linker.js'
import { Nodes } from './link/nodes.js'
import { siteIn } from './link/site.js'
import { listOp, type PlanNode, stepIn } from './node.js'
import type { GraphOptions } from './options.js'

/** The whole application as one flat, checked graph. Making it constructs nothing. */
export class Plan {
  readonly root: Module
  /** Imports before their importers. */
  readonly modules: readonly Module[]
  readonly lookup: BindingLookup
  readonly layout: Layout
  readonly routeGroups: ReadonlyMap<Module, readonly RouteGroup[]>
  /** What a route of a module resolves: its controller, or a list of that and the route's own dependencies. */
  readonly routeNodes = new Map<Module, Map<Route, PlanNode>>()
  readonly routes = new RouteTable()
  /** The nodes of bindings, and those that routes and hooks start from. */
  readonly nodes: PlanNode[] = []
  readonly entries: PlanNode[] = []
  readonly hooks = new Map<ModuleHook, Map<Module, PlanNode>>()
  /** Features that cost something at run time, and so are off until a node uses them. */
  readonly uses = { current: false, resolution: false, persistence: false, session: undefined as PlanNode | undefined }
  readonly within: Within
  readonly #faults: ScopesError[] = []
  readonly #warnings = new Map<string, ScopesError>()
  readonly #problems = new Problems()
  readonly #standIns: ReadonlyMap<Module, Module>
  readonly #nodes: Nodes
  readonly #linker: Linker

  constructor(
    given: Module,
    readonly options: GraphOptions,
  ) {
    if (!(given instanceof Module)) throw invalidOption('The module', 'made by defineModule()', given)
    checkSessionOptions(options.session ?? {})
    this.within = (kind: ScopeKind) => (kind === SESSION ? options.session : kind.options)?.within
    this.#standIns = overrideModules(given, options.moduleOverrides ?? [], this.#problems)
    const root = this.moduleFor(given)
    this.root = root
    this.modules = modulesOf(root)
    this.lookup = new BindingLookup(root, this.modules, options, this.#problems)
    this.#nodes = new Nodes(this.lookup, options, this.#problems)
    this.#linker = new Linker(this.lookup, this.#nodes, options, this.#problems)

    this.routeGroups = collectRoutes(this.modules, this.lookup, this.#problems)
    const routeCounts = new Map(this.modules.map((module) => [module, this.#routesIn(module).length]))
    this.layout = layOut(root, routeCounts, (fault) => this.#problems.add(fault))
    this.#addRoutes()
    for (const module of this.modules) {
      for (const field of MODULE_HOOKS) {
        const hook = module[field]
        if (hook !== undefined)
          obtain(this.hooks, hook, () => new Map()).set(module, this.#entry(field, module, hook.deps))
      }
    }
    this.#linker.drain()
    const { registry, visibility, layers } = this.lookup
    for (const provider of registry.providers) {
      const { module, key, data } = provider
      if (data.clash === 'ifMissing' && !visibility.indexFor(module, key).has(provider)) continue
      this.#nodes.of(layers.outermost(provider), siteIn(module), undefined)
    }
    visibility.check(this.#problems)
    layers.check(this.#problems)
    checkAbstract(registry.providers, this.#problems)
    this.#faults.push(...this.#settle())
  }

  /** The module itself, unless the option `moduleOverrides` has put another in its place. */
  moduleFor(module: Module): Module {
    return this.#standIns.get(module) ?? module
  }

  /** Whether any scope can ever have something to commit. */
  get mayCommit(): boolean {
    return this.lookup.registry.commits || this.options.fallback !== undefined
  }

  /** What would stop the boot under `strict`. */
  get warnings(): ScopesError[] {
    return [...this.#warnings.values()]
  }

  warn(warnings: readonly ScopesError[]): void {
    for (const warning of warnings) obtain(this.#warnings, identityOf(warning), () => withLocations(warning))
  }

  /** Adds a handler's or hook's dependency list during boot. Its faults join the one report. */
  addEntry(label: string, module: Module, deps: readonly Dependency[]): PlanNode {
    const node = this.#entry(label, module, deps)
    this.#faults.push(...this.#settle())
    return node
  }

  /** The node for a dependency, or for a list of them, that is asked for directly. Throws on any fault. */
  lookUp(module: Module, dependency: Dependency | readonly Dependency[], label = ''): PlanNode {
    this.throwFaults()
    const node = Array.isArray(dependency)
      ? this.#list(label, module, argumentsOf(label, dependency))
      : this.#linker.link(dependency, siteIn(module))
    const faults = this.#settle(true)
    if (faults.length > 0) throw faults.length === 1 ? faults[0] : invalidGraph(faults)
    return node
  }

  has(module: Module, key: Key): boolean {
    const found = this.lookup.choose(key, undefined, { module, consumer: undefined, ancestors: [] })
    return found.length > 0 || BUILT_INS.has(key) || this.lookup.fallback(key, module, false) !== undefined
  }

  /** Ends boot, throwing one report of every fault. */
  seal(otherFaults: readonly ScopesError[] = [], strict = this.options.strict): void {
    if (!this.lookup.sealed) {
      this.lookup.sealed = true
      this.lookup.registry.overrides.reportUnused(this.nodes)
      this.warn(checkTwinModules(this.nodes))
      this.#checkStateNames()
      this.#faults.push(...this.#problems.take())
      this.warn(checkGuards(this.layout, (place) => this.routes.namesAt(place)))
    }
    this.#faults.push(...otherFaults, ...this.warnings.filter((warning) => isRefused(warning, strict)))
    this.throwFaults()
  }

  throwFaults(): void {
    if (this.#faults.length > 0) throw bootReport(this.#faults)
  }

  #list(label: string, module: Module, wanted: readonly Wanted[]): PlanNode {
    const node = this.#nodes.create(listOp(wanted.length), [], stepIn(module, label, ''))
    for (const dep of this.#linker.list(wanted, siteIn(module, node))) this.#nodes.attach(node, dep)
    return node
  }

  #entry(label: string, module: Module, deps: readonly Dependency[]): PlanNode {
    const node = this.#list(label, module, argumentsOf(label, deps))
    this.entries.push(node)
    return node
  }

  #routeNode(module: Module, { controller, handler, options: { inject } }: Route): PlanNode {
    const label = `${nameOf(controller)}.${String(handler)}`
    if (inject !== undefined && !Array.isArray(inject)) {
      this.#problems.add(concerning(wrongEntry(`the option inject of ${label}`, 'a dependency list', inject), module))
    }
    if (!Array.isArray(inject)) return this.#linker.link(controller, siteIn(module))
    // The list follows `request` and `reply`.
    const own = argumentsOf(label, [undefined, undefined, ...inject]).slice(2)
    const node = this.#list(label, module, [{ dependency: controller, position: () => label }, ...own])
    this.entries.push(node)
    return node
  }

  #routesIn(module: Module): Route[] {
    return (this.routeGroups.get(module) ?? []).flatMap(({ routes }) => routes)
  }

  #addRoutes(): void {
    for (const module of this.modules) {
      const routes = this.#routesIn(module)
      this.routeNodes.set(module, new Map(routes.map((route) => [route, this.#routeNode(module, route)])))
    }
    const prefixes = new Map<Served | undefined, string>()
    for (const place of this.layout.places) {
      const { module } = place
      const outer = prefixBelow(prefixes.get(place.parent) ?? '', place.prefix)
      prefixes.set(place, outer)
      for (const { prefix, routes } of this.routeGroups.get(module) ?? []) {
        for (const route of routes) {
          this.routes.add({
            method: String(route.method).toUpperCase(),
            url: addressOf(prefixBelow(outer, prefix), withSlash(route.path), route.options),
            constraints: constraintsOf(route.options),
            module,
            place,
            nodes: [this.routeNodes.get(module)?.get(route) as PlanNode],
            hooks: hooksIn(route.options, module),
          })
        }
      }
    }
  }

  /** Links and checks the new nodes. */
  #settle(undoOnFault = false): ScopesError[] {
    this.#linker.drain()
    const { batch, undo } = this.#nodes.finish()
    checkStructure(batch, this.#problems)
    checkLifetimes(batch, this.within, this.#problems)
    checkCommits(batch, this.#problems)
    const faults = this.#problems.take()
    this.warn(this.#problems.warnings.take())
    if (faults.length > 0 && undoOnFault) undo()
    else for (const node of batch) this.#note(node)
    return faults
  }

  #note(node: PlanNode): void {
    const { op, lifetime } = node
    if (node.provider !== undefined && !(op.type === 'supplied' && op.optional)) this.nodes.push(node)
    if (op.type === 'deferred' && op.how === 'current') this.uses.current = true
    if (lifetime === 'perResolution') this.uses.resolution = true
    if (lifetime === 'persisted') this.uses.persistence = true
    const inSession =
      lifetime === SESSION || lifetime === 'persisted' || (op.type === 'scopeKey' && op.kind === SESSION)
    if (inSession) this.uses.session ??= node
  }

  #checkStateNames(): void {
    const owners = new Map<string, PathStep[]>()
    for (const { persistence, provider, step } of this.nodes) {
      if (persistence !== undefined && !provider?.isTemplate)
        obtain(owners, persistence.name, () => []).push(step as PathStep)
    }
    for (const [name, steps] of owners) if (steps.length > 1) this.#problems.add(duplicateState(name, steps))
  }
}
