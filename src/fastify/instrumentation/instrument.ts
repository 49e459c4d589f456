// Sees every route, hook and handler that is added after the plugin: to watch it, and to have boot check what it
// injects. Fastify has `onRoute` for routes; for the rest this stands in front of the instance's own methods.
import type { FastifyInstance, RouteOptions } from 'fastify'
import type { ModuleView } from '../../container/view.js'
import { REQUEST_HOOKS } from '../../graph/collect/controllers.js'
import { joinPaths } from '../../graph/collect/layout.js'
import { type PlannedHook, type PlannedRoute, plannedHook } from '../../graph/describe/route-table.js'
import type { PlanNode } from '../../graph/node.js'
import { obtain } from '../../util/collections.js'
import { type InstrumentedRoute, PLACE, type Placed, type PluginState } from '../lifecycle/plugin-state.js'
import { isOptions, isStep, type Options, type Step, transparentWrapper } from './functions.js'
import { injectionOf } from './injection.js'
import { type Past, pastOf } from './older-hooks.js'
import { decorateReplies } from './reply-methods.js'
import { RequestContexts } from './request-contexts.js'
import { authorsOf, RouteHooks } from './route-hooks.js'
import { type HookName, instrumentErrorHandler, instrumentHandler, isRequestHook } from './steps.js'
import { ContextAmongUnseenHooks, Markers } from './unseen-hooks.js'
import { keepMethodWrapped, wrapMethod } from './wrap-method.js'

/** Gives a plain route's handler the dependencies of its option `inject`. */
export type Inject = (handler: Step, deps: unknown) => Step

type Additions = Pick<PlannedRoute, 'nodes' | 'hooks'>

export class Instrumenter {
  readonly contexts: RequestContexts
  readonly #past: Past
  readonly #markers: Markers | undefined
  readonly #hooks: RouteHooks
  /** The options and handlers of the route being added, as its author gave them. An `onRoute` hook may hide them. */
  #given: { readonly options: Options; readonly handlers: readonly unknown[] } = { options: {}, handlers: [] }
  readonly #watchedRoutes = new WeakMap<object, InstrumentedRoute>()
  /** The hooks of each context, and what they inject. */
  readonly #contexts = new Map<FastifyInstance, Additions>()
  readonly #routes: { readonly context: FastifyInstance; readonly planned: Additions }[] = []

  constructor(
    private readonly pluginState: PluginState,
    private readonly inject: Inject,
  ) {
    this.#past = pastOf(pluginState.app)
    const { hasUnseen, hooks } = this.#past
    this.contexts = new RequestContexts(pluginState, hasUnseen ? ContextAmongUnseenHooks : undefined)
    this.#markers = hasUnseen ? new Markers(this.contexts) : undefined
    this.#hooks = new RouteHooks(
      this.contexts,
      hasUnseen || [...hooks.values()].flat().some(({ hook }) => hook === 'onSend'),
    )
  }

  /** Call once the instance has been decorated with the watcher. */
  install(app: FastifyInstance): void {
    decorateReplies(app, this.contexts)
    this.#markers?.addTo(app)
    const onRoute = (context: FastifyInstance, route: RouteOptions): void => this.#onRoute(context, route)
    app.addHook('onRoute', function fastifyScopes(route) {
      onRoute(this, route)
    })

    keepMethodWrapped(app, 'addHook', (context, args, proceed) => {
      const [name, hook] = args
      if (name === 'onRoute' && isStep(hook)) return proceed([name, this.#youngerOnRoute(hook)])
      return proceed(isRequestHook(name) ? [name, this.#contextHook(context, name, hook)] : args)
    })
    keepMethodWrapped(app, 'setErrorHandler', (context, [handler], proceed) =>
      proceed([this.#errorHandler(handler, this.pluginState.viewIn(context), this.#additionsOf(context).nodes)]),
    )
    keepMethodWrapped(app, 'setNotFoundHandler', (context, args, proceed) => proceed(this.#notFound(context, args)))
    for (const method of [...app.supportedMethods, 'all', 'route']) {
      wrapMethod(app, method.toLowerCase(), (context, args, proceed) => this.#addRoute(context, args, proceed))
    }
  }

  /** Gives the record of each route what its contexts add. Call once all are loaded. */
  listContextHooks(): void {
    for (const { context, planned } of this.#routes.splice(0)) {
      for (let next = context; next !== null; next = Object.getPrototypeOf(next)) {
        const { nodes = [], hooks = [] } = this.#contexts.get(next) ?? {}
        planned.nodes.push(...nodes)
        planned.hooks.unshift(...(this.#past.hooks.get(next) ?? []), ...hooks)
      }
    }
  }

  #additionsOf(context: FastifyInstance): Additions {
    return obtain(this.#contexts, context, () => ({ nodes: [], hooks: [] }))
  }

  #contextHook(context: FastifyInstance, name: HookName, hook: unknown): unknown {
    if (name === 'onSend') this.#hooks.contextHasOnSend()
    const { nodes, hooks } = this.#additionsOf(context)
    hooks.push(plannedHook(name, hook, (context as Placed)[PLACE]?.module))
    const label = (): string => `${name.startsWith('on') ? 'an' : 'a'} ${name} hook`
    return this.#hooks.watch(name, hook, { view: this.pluginState.viewIn(context), nodes, label })
  }

  /** What a younger plugin wraps around a handler is the request's code too. */
  #youngerOnRoute(hook: Step): Step {
    const { contexts } = this
    const routes = this.#watchedRoutes
    return transparentWrapper(hook, function (...args) {
      const options = args[0] as Options
      const { handler } = options
      const result = hook.apply(this, args)
      const route = routes.get(options)
      if (route !== undefined && options.handler !== handler && isStep(options.handler)) {
        options.handler = instrumentHandler(contexts, route, options.handler, options)
      }
      return result
    })
  }

  #errorHandler(handler: unknown, view: ModuleView, nodes: PlanNode[]): unknown {
    if (!isStep(handler)) return handler
    const injection = injectionOf(handler)
    if (injection !== undefined) nodes.push(injection.declare(view, 'an error handler'))
    return instrumentErrorHandler(this.contexts, injection?.seeing?.(view) ?? handler, view.module)
  }

  #notFound(context: FastifyInstance, args: unknown[]): unknown[] {
    const [given = {}, handler] = [args.find(isOptions), args.find(isStep)]
    const view = this.pluginState.viewIn(context)
    const route = { view, hasLastHook: false }
    const options: Options = { ...given }
    const label = 'the not-found handler'
    injectionOf(handler)?.declare(view, label)
    options.errorHandler &&= this.#errorHandler(options.errorHandler, view, [])
    this.#hooks.watchRoute(options, given, route, { view, nodes: [], label: (hook) => `the ${hook} hook of ${label}` })
    return [options, handler && instrumentHandler(this.contexts, route, handler)]
  }

  #addRoute(context: FastifyInstance, original: unknown[], proceed: (args: unknown[]) => unknown): unknown {
    const options = original.find(isOptions) ?? {}
    const adaptHandlers = (args: unknown[], field: string, adapt: (handler: Step) => Step): unknown[] =>
      args.map((arg) => {
        if (isStep(arg)) return field === 'handler' ? adapt(arg) : arg
        return isOptions(arg) && isStep(arg[field]) ? { ...arg, [field]: adapt(arg[field]) } : arg
      })
    let args = original
    if (Array.isArray(options.inject)) args = adaptHandlers(args, 'handler', (one) => this.inject(one, options.inject))
    const outer = this.#given
    const handlers = [args.find(isStep), args.find(isOptions)?.handler, original.find(isStep), options.handler]
    this.#given = { options, handlers: [...new Set([...handlers, options.wsHandler])] }
    // @fastify/websocket takes these for itself, so `onRoute` may never see them.
    const route = { view: this.pluginState.viewIn(context), hasLastHook: false }
    args = adaptHandlers(args, options.websocket ? 'handler' : 'wsHandler', (one) =>
      instrumentHandler(this.contexts, route, one),
    )
    try {
      return proceed(args)
    } finally {
      this.#given = outer
    }
  }

  #plan(context: FastifyInstance, { method: methods, url }: RouteOptions, view: ModuleView): Additions {
    const { routes } = this.pluginState.container.plan
    const method = [methods].flat().length === context.supportedMethods.length ? 'ALL' : String(methods)
    // The HEAD route that Fastify adds for a GET is not listed again.
    if (method === 'HEAD' && routes.has('GET', joinPaths(url))) return { nodes: [], hooks: [] }
    return routes.record(method, joinPaths(url), view.module, (context as Placed)[PLACE])
  }

  #onRoute(context: FastifyInstance, routeOptions: RouteOptions): void {
    const options = routeOptions as unknown as Options
    const { options: given, handlers } = this.#given
    const view = this.pluginState.viewIn(context)
    const route = { view, hasLastHook: false }
    const planned = this.#plan(context, routeOptions, view)
    const label = `${(planned as Partial<PlannedRoute>).method ?? 'HEAD'} ${routeOptions.url}`
    const url = `${options.prefix}${options.routePath}`
    for (const injection of new Set([options.handler, ...handlers].map(injectionOf))) {
      if (injection !== undefined) planned.nodes.push(injection.declare(view, label))
    }
    if (isStep(options.handler)) options.handler = instrumentHandler(this.contexts, route, options.handler, options)
    this.#watchedRoutes.set(options, route)
    this.#routes.push({ context, planned })
    this.pluginState.sessions.contexts.add(context)

    // By then every other `onRoute` hook has seen the route's hooks as they were written, and has added its own.
    const watchHooks = (error: Error | null, done: (error: Error | null) => void): void => {
      planned.hooks.push(...this.#hooksOf(options, given, (context as Placed)[PLACE]?.module))
      options.errorHandler &&= this.#errorHandler(options.errorHandler, view, planned.nodes)
      this.#hooks.watchRoute(options, given, route, {
        view,
        nodes: planned.nodes,
        label: (hook) => `the ${hook} hook of ${label}`,
      })
      this.#markers?.addToRoute(options)
      this.pluginState.addRoute(url, [routeOptions.method].flat(), route)
      done(error)
    }
    context.after(watchHooks as never)
  }

  #hooksOf(options: Options, given: Options, module: PlannedHook['module']): PlannedHook[] {
    return REQUEST_HOOKS.flatMap((name) =>
      authorsOf(options, given, name).map((hook) => plannedHook(name, hook, module)),
    )
  }
}
