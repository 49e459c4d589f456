import type { FastifyInstance, RouteOptions } from 'fastify'
import { REQUEST_HOOKS } from '../../graph/collect/controllers.js'
import { constraintsOf, type PlannedHook, type PlannedRoute, plannedHook } from '../../graph/describe/route-table.js'
import type { PlanNode } from '../../graph/node.js'
import { obtain } from '../../util/collections.js'
import { PLACE, type Placed, type PluginState } from '../lifecycle/plugin-state.js'

type Additions = Pick<PlannedRoute, 'nodes' | 'hooks'>

/** A route that Fastify has announced. */
export interface RecordedRoute {
  /** How messages name it. */
  readonly label: string
  /** Collects what its handler and its own hooks inject. */
  readonly nodes: PlanNode[]
  /** Call once every plugin has added its hooks to the route. */
  recordHooks(hooksNamed: (name: (typeof REQUEST_HOOKS)[number]) => readonly unknown[]): void
}

const exposesHeadRoutes = ({ initialConfig }: FastifyInstance): boolean =>
  (initialConfig as { readonly exposeHeadRoutes?: boolean }).exposeHeadRoutes !== false

/** Fills the plan's route list with the routes and hooks that Fastify really has. */
export class RouteRecorder {
  /** The hooks of each context, and what they inject. */
  readonly #contexts = new Map<FastifyInstance, Additions>()
  /** The HEAD routes that Fastify adds for GET routes, which are not listed. */
  readonly #addedHeads = new Set<string>()
  readonly #routes: { readonly context: FastifyInstance; readonly planned: Additions }[] = []

  constructor(
    private readonly pluginState: PluginState,
    /** The hooks that were added before the plugin, by context. */
    private readonly olderHooks: ReadonlyMap<FastifyInstance, readonly PlannedHook[]>,
  ) {}

  /** Collects what a context's hooks and error handler inject. */
  nodesOf(context: FastifyInstance): PlanNode[] {
    return this.#additionsOf(context).nodes
  }

  recordContextHook(context: FastifyInstance, name: string, hook: unknown): void {
    this.#additionsOf(context).hooks.push(plannedHook(name, hook, (context as Placed)[PLACE]?.module))
  }

  recordRoute(context: FastifyInstance, options: RouteOptions): RecordedRoute {
    const planned = this.#plan(context, options)
    const module = (context as Placed)[PLACE]?.module
    this.#routes.push({ context, planned })
    return {
      label: `${(planned as Partial<PlannedRoute>).method ?? 'HEAD'} ${options.url}`,
      nodes: planned.nodes,
      recordHooks(hooksNamed) {
        for (const name of REQUEST_HOOKS) {
          planned.hooks.push(...hooksNamed(name).map((hook) => plannedHook(name, hook, module)))
        }
      },
    }
  }

  /** Gives the record of each route what its contexts add. Call once all are loaded. */
  finish(): void {
    for (const { context, planned } of this.#routes.splice(0)) {
      for (let next = context; next !== null; next = Object.getPrototypeOf(next)) {
        const { nodes = [], hooks = [] } = this.#contexts.get(next) ?? {}
        planned.nodes.push(...nodes)
        planned.hooks.unshift(...(this.olderHooks.get(next) ?? []), ...hooks)
      }
    }
  }

  #additionsOf(context: FastifyInstance): Additions {
    return obtain(this.#contexts, context, () => ({ nodes: [], hooks: [] }))
  }

  #plan(context: FastifyInstance, options: RouteOptions): Additions {
    const { url, routePath, exposeHeadRoute } = options as RouteOptions & { readonly routePath: string }
    const methods = [options.method].flat()
    const constraints = constraintsOf(options)
    const identity = (address: string): string => JSON.stringify([address, constraints])
    if (String(methods) === 'HEAD' && this.#addedHeads.has(identity(url))) return { nodes: [], hooks: [] }
    if (methods.includes('GET') && !methods.includes('HEAD') && (exposeHeadRoute ?? exposesHeadRoutes(context))) {
      this.#addedHeads.add(identity(url))
      if (routePath === '') this.#addedHeads.add(identity(`${url}/`))
    }
    return this.pluginState.container.plan.routes.add({
      method: methods.length === context.supportedMethods.length ? 'ALL' : String(methods),
      url,
      constraints,
      module: this.pluginState.viewIn(context).module,
      place: (context as Placed)[PLACE],
      nodes: [],
      hooks: [],
    })
  }
}
