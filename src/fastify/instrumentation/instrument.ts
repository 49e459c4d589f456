// Sees every route, hook and handler that is added after the plugin: to wrap it, and to have boot check what it
// injects. Fastify has `onRoute` for routes; for the rest this stands in front of the instance's own methods.
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import type { ModuleView } from '../../container/view.js'
import { aroundRegistration, injectBeforePlugin } from '../../errors/requests.js'
import { since } from '../../errors/strictness.js'
import type { PlanNode } from '../../graph/node.js'
import { socketHandlerOption } from '../compat/websocket.js'
import type { InstrumentedRoute, PluginState } from '../lifecycle/plugin-state.js'
import { RequestContext } from '../lifecycle/request-context.js'
import { RouteRecorder } from '../routes/route-recorder.js'
import { type AnyFunction, isFunction, isOptions, type Options, transparentWrapper } from './functions.js'
import { instrumentErrorHandler, instrumentHandler } from './handlers.js'
import { type HookName, isRequestHook } from './hooks.js'
import { injectionOf } from './injection.js'
import { type AppRecord, announceOnSend, recordOf } from './older-hooks.js'
import { instrumentReplyDecorators } from './reply-decorators.js'
import { decorateReplies } from './reply-methods.js'
import { NEW_CONTEXT } from './request-contexts.js'
import { addedHook, authorsOf, instrumentRouteHooks, LastHooks } from './route-hooks.js'
import { addMarkers, addMarkerToRoute, ContextAmongUnseenHooks } from './unseen-hooks.js'
import { keepMethodWrapped, wrapMethod } from './wrap-method.js'

/** Gives a plain route's handler the dependencies of its option `inject`. */
export type Inject = (handler: AnyFunction, deps: unknown) => AnyFunction

export class Instrumenter {
  readonly #record: AppRecord
  readonly #recorder: RouteRecorder
  readonly #hasUnseen: boolean
  readonly #lastHooks: LastHooks
  /** The options and handlers of the route being added, as its author gave them. An `onRoute` hook may hide them. */
  #given: { readonly options: Options; readonly handlers: readonly unknown[] } = { options: {}, handlers: [] }
  readonly #routes = new WeakMap<object, InstrumentedRoute>()

  constructor(
    private readonly pluginState: PluginState,
    private readonly inject: Inject,
  ) {
    this.#record = recordOf(pluginState.app)
    const { hasUnseen, hooks } = this.#record
    this.#hasUnseen = hasUnseen
    this.#recorder = new RouteRecorder(pluginState, hooks)
    this.#lastHooks = new LastHooks(hasUnseen || [...hooks.values()].flat().some(({ hook }) => hook === 'onSend'))
  }

  install(app: FastifyInstance): void {
    const { pluginState } = this
    const { registrations, unfilled } = this.#record
    if (unfilled.length > 0) pluginState.container.plan.warn([since('0.3', injectBeforePlugin(unfilled.splice(0)))])
    if ([...registrations.keys()].some((other) => Object.prototype.isPrototypeOf.call(app, other))) {
      pluginState.container.plan.warn([since('0.3', aroundRegistration())])
    }
    registrations.set(app, () => this.#lastHooks.contextGainedOnSend())
    const Context = this.#hasUnseen ? ContextAmongUnseenHooks : RequestContext
    app.decorate(NEW_CONTEXT, (request: FastifyRequest) => new Context(pluginState, request))
    decorateReplies(app, pluginState)
    instrumentReplyDecorators(app)
    if (this.#hasUnseen) addMarkers(app)
    const onRoute = (context: FastifyInstance, route: RouteOptions): void => this.#onRoute(context, route)
    app.addHook('onRoute', function fastifyScopes(route) {
      onRoute(this, route)
    })

    keepMethodWrapped(app, 'addHook', (context, args, proceed, isDirect) => {
      const [name, hook] = args
      if (name === 'onRoute' && isFunction(hook)) return proceed([name, this.#youngerOnRoute(hook)])
      return proceed(isRequestHook(name) ? [name, this.#contextHook(context, name, hook, isDirect)] : args)
    })
    keepMethodWrapped(app, 'setErrorHandler', (context, [handler], proceed) =>
      proceed([this.#errorHandler(handler, this.pluginState.viewIn(context), this.#recorder.nodesOf(context))]),
    )
    keepMethodWrapped(app, 'setNotFoundHandler', (context, args, proceed) => this.#setNotFound(context, args, proceed))
    for (const method of [...app.supportedMethods, 'all', 'route']) {
      wrapMethod(app, method.toLowerCase(), (context, args, proceed) => this.#addRoute(context, args, proceed))
    }
  }

  /** Gives the record of each route what its contexts add. Call once all are loaded. */
  listContextHooks(): void {
    this.#recorder.finish()
  }

  #contextHook(context: FastifyInstance, name: HookName, hook: unknown, isDirect: boolean): unknown {
    if (name === 'onSend') announceOnSend(this.#record)
    this.#recorder.recordContextHook(context, name, hook)
    const nodes = this.#recorder.nodesOf(context)
    return addedHook(name, hook, { view: this.pluginState.viewIn(context), nodes, isDirect })
  }

  /** What a younger plugin wraps around a handler is the request's code too. */
  #youngerOnRoute(hook: AnyFunction): AnyFunction {
    const routes = this.#routes
    return transparentWrapper(hook, function (...args) {
      const options = args[0] as Options
      const { handler } = options
      const result = hook.apply(this, args)
      const route = routes.get(options)
      if (route !== undefined && options.handler !== handler && isFunction(options.handler)) {
        options.handler = instrumentHandler(route, options.handler, options)
      }
      return result
    })
  }

  #errorHandler(handler: unknown, view: ModuleView, nodes: PlanNode[]): unknown {
    if (!isFunction(handler)) return handler
    const injection = injectionOf(handler)
    if (injection !== undefined) nodes.push(injection.declare(view, 'an error handler'))
    return instrumentErrorHandler(injection?.seeing?.(view) ?? handler, view.module)
  }

  #setNotFound(context: FastifyInstance, args: unknown[], proceed: (args: unknown[]) => unknown): unknown {
    const [given = {}, handler] = [args.find(isOptions), args.find(isFunction)]
    const view = this.pluginState.viewIn(context)
    const route = { view, hasLastHook: false }
    const options: Options = { ...given }
    const label = 'the not-found handler'
    injectionOf(handler)?.declare(view, label)
    options.errorHandler &&= this.#errorHandler(options.errorHandler, view, [])
    instrumentRouteHooks(options, given, {
      view,
      nodes: [],
      route: label,
      isDirect: false,
    })
    const result = proceed([options, handler && instrumentHandler(route, handler)])
    this.#lastHooks.addRoute(options, route)
    return result
  }

  #addRoute(context: FastifyInstance, original: unknown[], proceed: (args: unknown[]) => unknown): unknown {
    const options = original.find(isOptions) ?? {}
    const adaptHandlers = (args: unknown[], field: string, adapt: (handler: AnyFunction) => AnyFunction): unknown[] =>
      args.map((arg) => {
        if (isFunction(arg)) return field === 'handler' ? adapt(arg) : arg
        return isOptions(arg) && isFunction(arg[field]) ? { ...arg, [field]: adapt(arg[field]) } : arg
      })
    let args = original
    if (Array.isArray(options.inject)) args = adaptHandlers(args, 'handler', (one) => this.inject(one, options.inject))
    const outer = this.#given
    const handlers = [args.find(isFunction), args.find(isOptions)?.handler, original.find(isFunction), options.handler]
    this.#given = { options, handlers: [...new Set([...handlers, options.wsHandler])] }
    const route = { view: this.pluginState.viewIn(context), hasLastHook: false }
    args = adaptHandlers(args, socketHandlerOption(options), (one) => instrumentHandler(route, one))
    try {
      return proceed(args)
    } finally {
      this.#given = outer
    }
  }

  #onRoute(context: FastifyInstance, routeOptions: RouteOptions): void {
    const options = routeOptions as unknown as Options
    const { options: given, handlers } = this.#given
    const view = this.pluginState.viewIn(context)
    const route = { view, hasLastHook: false }
    const recorded = this.#recorder.recordRoute(context, routeOptions)
    const { label, nodes } = recorded
    const url = `${options.prefix}${options.routePath}`
    for (const injection of new Set([options.handler, ...handlers].map(injectionOf))) {
      if (injection !== undefined) nodes.push(injection.declare(view, label))
    }
    if (isFunction(options.handler)) options.handler = instrumentHandler(route, options.handler, options)
    this.#routes.set(options, route)
    this.pluginState.sessions.contexts.add(context)

    // By then every other `onRoute` hook has seen the route's hooks as they were written, and has added its own.
    const wrapHooks = (error: Error | null, done: (error: Error | null) => void): void => {
      recorded.recordHooks((name) => authorsOf(options, given, name))
      options.errorHandler &&= this.#errorHandler(options.errorHandler, view, nodes)
      instrumentRouteHooks(options, given, {
        view,
        nodes,
        route: label,
        isDirect: true,
      })
      this.#lastHooks.addRoute(options, route)
      if (this.#hasUnseen) addMarkerToRoute(options)
      this.pluginState.addRoute(url, [routeOptions.method].flat(), route, options.handler)
      done(error)
    }
    context.after(wrapHooks as never)
  }
}
