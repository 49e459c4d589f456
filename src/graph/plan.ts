import type { Dependency } from '../declare/dependencies.js'
import type { Class, Key } from '../declare/keys.js'
import { Module, type ModuleHook } from '../declare/module.js'
import { checkScopeOptions, type ScopeKind, SESSION } from '../declare/scope-kinds.js'
import type { Step } from '../errors/path.js'
import type { ScopesError } from '../errors/scopes-error.js'
import { duplicateState, invalidGraph, invalidOption } from '../errors/wiring.js'
import { Catalogue } from './catalogue.js'
import { checkLifetimes } from './check-lifetimes.js'
import { checkStructure } from './check-structure.js'
import { dependenciesFirst, obtain, reachable } from './collections.js'
import type { Within } from './lifetimes.js'
import { BUILT_INS, Linker } from './linker.js'
import { listOp, type PlanNode } from './node.js'
import { Nodes } from './nodes.js'
import type { GraphOptions } from './options.js'
import { Problems } from './problems.js'
import { argumentsOf } from './recipe.js'
import { joinPaths, layOut, mountsOf, type RouteGroup, routesOf, type Served } from './routes.js'
import { siteIn } from './site.js'
import { importsOf } from './visibility.js'

export interface PlannedRoute {
  readonly method: string
  readonly url: string
  readonly module: Module
  /** What a request to it resolves. */
  readonly nodes: PlanNode[]
}

/** The whole application as one flat, checked graph. Making it constructs nothing. */
export class Plan {
  /** Imports before their importers. */
  readonly modules: readonly Module[]
  readonly catalogue: Catalogue
  readonly served: Served
  readonly routeGroups = new Map<Module, readonly RouteGroup[]>()
  readonly routes = new Map<string, PlannedRoute>()
  /** The nodes of bindings, and those that routes and hooks start from. */
  readonly nodes: PlanNode[] = []
  readonly entries: PlanNode[] = []
  readonly hooks = new Map<ModuleHook, Map<Module, PlanNode>>()
  /** Features that cost something at run time, and so are off until a node uses them. */
  readonly uses = { current: false, resolution: false, session: undefined as PlanNode | undefined }
  readonly within: Within
  readonly #faults: ScopesError[] = []
  readonly #problems = new Problems()
  readonly #nodes: Nodes
  readonly #linker: Linker

  constructor(
    readonly root: Module,
    readonly options: GraphOptions,
  ) {
    if (!(root instanceof Module)) throw invalidOption('The module', 'made by defineModule()')
    checkScopeOptions(SESSION.name, true, options.session ?? {})
    this.within = (kind: ScopeKind) => (kind === SESSION ? options.session : kind.options)?.within
    this.modules = dependenciesFirst([root], (module) => [
      ...importsOf(module),
      ...mountsOf(module).map((mount) => mount.module),
    ])
    this.catalogue = new Catalogue(root, this.modules, options, this.#problems)
    this.#nodes = new Nodes(this.catalogue, options, this.#problems)
    this.#linker = new Linker(this.catalogue, this.#nodes, options, this.#problems)
    this.served = layOut(root)

    this.#addRoutes()
    for (const module of this.modules) {
      for (const field of ['onStart', 'onStop'] as const) {
        const hook = module[field]
        if (hook !== undefined)
          obtain(this.hooks, hook, () => new Map()).set(module, this.#entry(field, module, hook.deps))
      }
    }
    this.#linker.drain()
    const { registry, visibility, layers } = this.catalogue
    for (const provider of registry.providers) {
      const { module, key, data } = provider
      if (data.clash === 'ifMissing' && !visibility.visible(module, key).includes(provider)) continue
      this.#nodes.of(layers.outermost(provider), siteIn(module), undefined)
    }
    visibility.check(this.#problems)
    layers.check(this.#problems)
    this.#faults.push(...this.#settle())
  }

  /** Whether any scope can ever have something to commit. */
  get mayCommit(): boolean {
    return this.catalogue.registry.commits || this.options.fallback !== undefined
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
      ? this.#entry(label, module, dependency, false)
      : this.#linker.link(dependency, siteIn(module))
    const faults = this.#settle(true)
    if (faults.length > 0) throw faults.length === 1 ? faults[0] : invalidGraph(faults)
    return node
  }

  /** The record of a route, made if there is none. */
  route(method: string, url: string, module: Module): PlannedRoute {
    return obtain(this.routes, `${method} ${url}`, () => ({ method, url, module, nodes: [] }))
  }

  has(module: Module, key: Key): boolean {
    const found = this.catalogue.choose(key, undefined, { module, consumer: undefined, ancestors: [] })
    return found.length > 0 || BUILT_INS.has(key) || this.catalogue.fallback(key, module, false) !== undefined
  }

  /** Ends boot, throwing one report of every fault. */
  seal(more: readonly ScopesError[] = []): void {
    if (!this.catalogue.sealed) {
      this.catalogue.sealed = true
      this.catalogue.registry.reportUnusedOverrides()
      this.#checkStateNames()
      this.#faults.push(...this.#problems.take())
    }
    this.#faults.push(...more)
    this.throwFaults()
  }

  throwFaults(): void {
    if (this.#faults.length > 0) throw invalidGraph(this.#faults)
  }

  #entry(label: string, module: Module, deps: readonly Dependency[], kept = true): PlanNode {
    const node = this.#nodes.create(listOp(deps.length), [], { name: label, lifetime: '', module: module.name })
    for (const dep of this.#linker.list(argumentsOf(label, deps), siteIn(module, node))) this.#nodes.attach(node, dep)
    if (kept) this.entries.push(node)
    return node
  }

  #addRoutes(): void {
    const controllersOf = (module: Module): Class[] =>
      (this.routeGroups.get(module) ?? []).flatMap((group) => group.routes.map((route) => route.controller))
    for (const module of this.modules) {
      this.routeGroups.set(module, routesOf(module, this.#problems))
      for (const controller of new Set(controllersOf(module))) this.catalogue.addController(module, controller)
    }
    for (const { module, fullPrefix } of reachable([this.served], (served) => served.children)) {
      for (const { prefix, routes } of this.routeGroups.get(module) ?? []) {
        for (const { method, path, controller } of routes) {
          const node = this.#linker.link(controller, siteIn(module))
          this.route(String(method).toUpperCase(), joinPaths(fullPrefix, prefix, path), module).nodes.push(node)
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
    const faults = this.#problems.take()
    if (faults.length > 0 && undoOnFault) undo()
    else for (const node of batch) this.#note(node)
    return faults
  }

  #note(node: PlanNode): void {
    const { op, lifetime } = node
    if (node.provider !== undefined && !(op.type === 'supplied' && op.optional)) this.nodes.push(node)
    if (op.type === 'deferred' && op.how === 'current') this.uses.current = true
    if (lifetime === 'perResolution') this.uses.resolution = true
    const inSession =
      lifetime === SESSION || lifetime === 'persisted' || (op.type === 'scopeKey' && op.kind === SESSION)
    if (inSession) this.uses.session ??= node
  }

  #checkStateNames(): void {
    const owners = new Map<string, Step[]>()
    for (const { lifetime, provider, step } of this.nodes) {
      const name = lifetime === 'persisted' && !provider?.isTemplate ? provider?.data.persistence?.name : undefined
      if (name !== undefined) obtain(owners, name, () => []).push(step as Step)
    }
    for (const [name, steps] of owners) if (steps.length > 1) this.#problems.add(duplicateState(name, steps))
  }
}
