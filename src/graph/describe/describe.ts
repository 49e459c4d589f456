import { isKey, nameOf } from '../../declare/keys.js'
import { type Module, ServicesOnly } from '../../declare/module.js'
import { advice } from '../../errors/warnings.js'
import { obtain, reachable } from '../../util/collections.js'
import { REQUEST_HOOKS } from '../collect/controllers.js'
import { importsOf, mountsOf } from '../collect/layout.js'
import type { Provider } from '../collect/provider.js'
import { outlivesRequests } from '../lifetimes.js'
import type { PlanNode } from '../node.js'
import type { Plan } from '../plan.js'
import { privateBindings } from './private-bindings.js'

/** One module in a {@link Description}. */
export interface ModuleDescription {
  readonly id: number
  readonly name: string
  /** Names of modules, and for `exports` of keys too. */
  readonly imports: string[]
  readonly exports: string[]
  readonly mounts: { readonly prefix: string; readonly module: string }[]
}

/** One binding in a {@link Description}. */
export interface BindingDescription {
  readonly id: number
  readonly name: string
  readonly module: string
  /** Tells apart modules that share a name. */
  readonly moduleId: number
  /** As messages write it: "singleton", "per request", …, or "value", "alias" or "supplied". */
  readonly lifetime: string
  readonly source: 'class' | 'factory' | 'resource' | 'value' | 'alias' | 'supplied'
  readonly async: boolean
  /** For a singleton that boot has made: the milliseconds that this took, without its dependencies. */
  readonly startTime?: number
  /** For one that `bindTransaction` adds for its own use: the id of the binding in whose box it is drawn. */
  readonly partOf?: number
}

/** One dependency in a {@link Description}. */
export interface EdgeDescription {
  /** Ids of the consumer and of its dependency. */
  readonly from: number
  readonly to: number
  /** "direct", "all", or the deferred form, such as "lazy". */
  readonly kind: string
}

/** A function with dependencies of its own: an injected handler or hook, a route's `inject`, or a module's hook. */
export interface HandlerDescription {
  /** No binding has the same, so both can stand in one graph. */
  readonly id: number
  readonly name: string
  readonly module: string
  readonly moduleId: number
  /** To the bindings that it receives. */
  readonly edges: EdgeDescription[]
}

/** One route in a {@link Description}. */
export interface RouteDescription {
  readonly method: string
  readonly url: string
  /** Such as `{ version: '2.0.0' }`, if it has any. */
  readonly constraints?: Readonly<Record<string, string>>
  readonly module: string
  /** Ids of the bindings that a request builds, and of the longer-lived ones that those receive. */
  readonly builds: number[]
  readonly uses: number[]
  /** Ids of the `handlers` that run for it. */
  readonly handlers: number[]
  /** The modules whose contexts it is in, and so whose `setup` covers it, outermost first. */
  readonly modules: string[]
  /** Those of them that have a `setup`. */
  readonly setups: string[]
  /** Its hooks, in the order in which they run. Without an application, those that a `setup` adds are not known. */
  readonly hooks: { readonly hook: string; readonly name: string; readonly module: string | undefined }[]
}

/** The application's wiring as plain data. It holds names, never values. */
export interface Description {
  readonly modules: ModuleDescription[]
  readonly bindings: BindingDescription[]
  readonly edges: EdgeDescription[]
  readonly handlers: HandlerDescription[]
  readonly routes: RouteDescription[]
  /** What `strict` would refuse, then harmless advice. */
  readonly warnings: string[]
}

const isCollection = ({ op }: PlanNode): boolean => op.type === 'build' && op.make === 'list'

/** The bindings that a node depends on, seen through the nodes that only join them. */
function targetsOf(node: PlanNode, kind = 'direct'): { readonly provider: Provider; readonly kind: string }[] {
  return node.deps.flatMap((dep) => {
    if (dep.provider !== undefined) return { provider: dep.provider, kind }
    return targetsOf(
      dep,
      dep.op.type === 'deferred' ? dep.op.how : kind === 'direct' && isCollection(dep) ? 'all' : kind,
    )
  })
}

function adviceOn(plan: Plan): string[] {
  const used = new Set<Provider>()
  for (const node of [...plan.nodes, ...plan.entries])
    for (const { provider } of targetsOf(node)) used.add(provider.origin)
  for (const { nodes } of plan.routes.all) for (const { provider } of nodes) if (provider) used.add(provider.origin)
  const reexported = reachable([plan.root], (module) =>
    importsOf(module).filter((one) =>
      module.exports.some((entry) => !isKey(entry) && ServicesOnly.unwrap(entry) === one),
    ),
  )
  const offered = new Set([...reexported].flatMap((module) => module.exports))

  const found = new Set<string>()
  const wrapped = new Set(
    plan.nodes.flatMap(({ provider }) => (provider && used.has(provider.origin) ? [] : (provider?.inner ?? []))),
  )
  for (const { provider, lifetime } of plan.nodes) {
    const { data, origin, label, module, inner } = provider as Provider
    const runsAtBoot = lifetime === 'singleton' && data.onCreate.length > 0
    const unused = wrapped.has(origin) || !used.has(origin)
    if (unused && inner === undefined && !offered.has(data.key) && !runsAtBoot)
      found.add(advice.unused(label, module.name))
  }
  return [...found]
}

export function describe(plan: Plan, startTimes: ReadonlyMap<PlanNode, number> = new Map()): Description {
  const moduleIds = new Map(plan.modules.map((module, id) => [module, id]))
  const bindings = new Map<Provider, BindingDescription>()
  // A binding's own lifetime, not that of a copy which `fresh` or `factory` makes.
  const ownFirst = plan.nodes.toSorted(
    (a, b) => Number(a.lifetime === 'transient') - Number(b.lifetime === 'transient'),
  )
  for (const node of ownFirst) {
    const { provider, step, waits } = node
    const time = startTimes.get(node)
    const { label, module, data } = provider as Provider
    obtain(bindings, provider as Provider, () => ({
      id: bindings.size,
      name: label,
      module: module.name,
      moduleId: moduleIds.get(module) as number,
      lifetime: step?.lifetime ?? '',
      source: data.source.type,
      async: waits,
      ...(time !== undefined && { startTime: Math.round(time * 10) / 10 }),
    }))
  }
  const idOf = (provider: Provider | undefined): number => bindings.get(provider as Provider)?.id as number
  const idsOf = (nodes: PlanNode[]): number[] => [...new Set(nodes.map((node) => idOf(node.provider)))]

  const edgesOf = (nodes: readonly PlanNode[], idOfConsumer: (node: PlanNode) => number): EdgeDescription[] => {
    const edges = new Map<string, EdgeDescription>()
    for (const node of nodes) {
      for (const { provider, kind } of targetsOf(node)) {
        const edge = { from: idOfConsumer(node), to: idOf(provider), kind }
        edges.set(`${edge.from} ${edge.to} ${kind}`, edge)
      }
    }
    return [...edges.values()]
  }
  const handlers = plan.entries.map((node, index): HandlerDescription => {
    const id = bindings.size + index
    const module = node.step?.home as Module
    return {
      id,
      name: node.caption ?? node.name,
      module: module.name,
      moduleId: moduleIds.get(module) as number,
      edges: edgesOf([node], () => id),
    }
  })

  const handlerIds = new Map(plan.entries.map((node, index) => [node, bindings.size + index]))
  const isBuilt = (node: PlanNode): boolean => !outlivesRequests(node.lifetime) && node.op.type !== 'supplied'
  const modulesFirst = plan.routes.all.toSorted((a, b) => Number(a.place === undefined) - Number(b.place === undefined))
  const routes = modulesFirst.map(({ method, url, constraints, module, place, nodes, hooks }): RouteDescription => {
    const reached = [...reachable(nodes, (node) => (isBuilt(node) ? node.deps : []))].filter((node) => node.provider)
    const uses = idsOf(reached.filter((node) => !isBuilt(node)))
    return {
      method,
      url,
      ...(constraints && { constraints }),
      module: module.name,
      builds: idsOf(reached.filter(isBuilt)),
      uses,
      handlers: [...new Set(nodes.flatMap((node) => handlerIds.get(node) ?? []))],
      modules: (place?.under ?? []).map(({ name }) => name),
      setups: (place?.setups ?? []).map(({ name }) => name),
      hooks: REQUEST_HOOKS.flatMap((kind) => hooks.filter(({ hook }) => hook === kind)).map((one) => ({
        ...one,
        module: one.module?.name,
      })),
    }
  })

  const modules = plan.modules.map((module, id) => ({
    id,
    name: module.name,
    imports: importsOf(module).map(({ name }) => name),
    exports: module.exports.map((entry) => (isKey(entry) ? nameOf(entry) : entry.name)),
    mounts: mountsOf(module).map((mount) => ({ prefix: mount.prefix, module: mount.module.name })),
  }))
  const warnings = [...plan.warnings.map(({ message }) => message), ...adviceOn(plan)]
  const edges = edgesOf(plan.nodes, (node) => idOf(node.provider))
  const owners = privateBindings([...bindings.values()], edges)
  return {
    modules,
    bindings: [...bindings.values()].map((binding) => {
      const partOf = owners.get(binding.id)
      return partOf === undefined ? binding : { ...binding, partOf }
    }),
    edges,
    handlers,
    routes,
    warnings,
  }
}
