import type { FastifyBaseLogger, FastifyInstance, FastifyRequest } from 'fastify'
import type { RootContainer } from '../../container/container.js'
import type { ModuleView } from '../../container/view.js'
import { CONCEALED, untrackedRoute } from '../../errors/running.js'
import { ScopesError } from '../../errors/scopes-error.js'
import type { Served } from '../../graph/collect/layout.js'
import { rawSetting } from '../../graph/collect/read-setting.js'
import type { PlanNode } from '../../graph/node.js'
import type { Runtime } from '../../scope/state.js'
import { obtain } from '../../util/collections.js'
import { Sessions } from '../sessions/sessions.js'

/** On a module's Fastify context: where that module is served. */
export const PLACE: unique symbol = Symbol('fastify-scopes.place')

export interface Placed {
  [PLACE]?: Served
}

/** A route, or a not-found handler, that the plugin has seen being added. */
export interface InstrumentedRoute {
  readonly view: ModuleView
  /** Its `onSend` hooks end with the plugin's own, which sees the final payload. */
  hasLastHook: boolean
}

const ROUTE = Symbol('fastify-scopes.route')

const routeOfHandler = (handler: unknown): InstrumentedRoute | undefined =>
  (handler as { [ROUTE]?: InstrumentedRoute } | undefined)?.[ROUTE]

/**
 * Has a handler lead to its route. Routes may differ in their constraints alone, which a request does not show. It does
 * show a bound copy of its handler, and that has the handler's prototype.
 */
export function markHandler<F extends object>(handler: F, route: InstrumentedRoute): F {
  return Object.setPrototypeOf(handler, Object.create(Object.getPrototypeOf(handler), { [ROUTE]: { value: route } }))
}

export const routeName = ({ method, routeOptions }: FastifyRequest): string =>
  `${method} ${routeOptions.url ?? '(not found)'}`

/** Whether a service can make one that commits at any moment, as a transaction does that begins at its first statement. */
function commitsLazily(nodes: readonly PlanNode[]): boolean {
  const reached = new Set(nodes.flatMap(({ deps }) => deps.filter(({ op }) => op.type === 'deferred')))
  for (const node of reached) for (const dep of node.deps) reached.add(dep)
  return [...reached].some(({ op }) => op.type === 'build' && op.callbacks.onCommit.length > 0)
}

/** One container on one Fastify instance: what all its requests share. */
export class PluginState {
  readonly sessions: Sessions
  readonly mayCommit: boolean
  /**
   * The response is then intercepted as soon as there is a scope. In `reply.raw.end(await orders.add())`, JavaScript reads
   * `end` before the work begins.
   */
  readonly commitsLazily: boolean
  readonly uses: Runtime['uses']
  isClosing = false
  /** By the names of routes. */
  readonly warnedOfHeldWork = new Set<string>()
  readonly warnedOfEarlyAnswer = new Set<string>()
  /** The routes whose handler was replaced out of the plugin's sight: by URL, then by method. */
  readonly #routes = new Map<string | undefined, Map<string, InstrumentedRoute>>()
  readonly #production: boolean

  constructor(
    readonly app: FastifyInstance,
    readonly container: RootContainer,
    readonly abandonAfter: number,
  ) {
    this.sessions = new Sessions(container)
    this.uses = container.runtime.uses
    this.mayCommit = container.plan.mayCommit
    this.commitsLazily = commitsLazily(container.plan.nodes)
    this.#production = [process.env, container.options.settings ?? {}].some(
      (settings) => rawSetting(settings, 'NODE_ENV') === 'production',
    )
  }

  /** What the routes of a Fastify context see. */
  viewIn(context: FastifyInstance): ModuleView {
    return this.container.viewOf((context as Placed)[PLACE]?.module ?? this.container.plan.root)
  }

  addRoute(url: string, methods: readonly string[], route: InstrumentedRoute, handler: unknown): void {
    if (routeOfHandler(handler) === route) return
    const byMethod = obtain(this.#routes, url, () => new Map())
    for (const method of methods) byMethod.set(method, route)
  }

  routeOf(request: FastifyRequest): InstrumentedRoute | undefined {
    const { handler, url } = request.routeOptions
    return routeOfHandler(handler) ?? this.#routes.get(url)?.get(request.method)
  }

  /** What a request sees before its handler has started. */
  viewFor(request: FastifyRequest): ModuleView {
    if (request.is404 || this.routeOf(request) !== undefined) return this.viewIn(request.server)
    const error = untrackedRoute(routeName(request))
    this.conceal(error, request.log)
    throw error
  }

  /**
   * In production, logs one of the library's own faults and then blanks it. It is changed in place because Fastify
   * has ways to the client that pass no hook and no handler.
   */
  conceal(error: unknown, log: FastifyBaseLogger): void {
    if (!this.#production || !(error instanceof ScopesError) || error.statusCode !== 500) return
    if (error.code === 'FST_SCOPES_ABORTED' || error.message === CONCEALED) return
    // A logger may hold on to what it is given.
    const copy = Object.assign(new ScopesError(error.code, error.message, error), { stack: error.stack })
    log.error({ err: copy }, error.code)
    Object.assign(error, { message: CONCEALED, stack: CONCEALED, path: [], problems: [], errors: [] })
  }
}
