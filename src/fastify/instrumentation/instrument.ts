// Sees every route, hook and handler that is added after the plugin: to watch it, and to have boot check what it
// injects. Fastify has `onRoute` for routes; for the rest this stands in front of the instance's own methods.
import type { FastifyInstance, RouteOptions } from 'fastify'
import type { ModuleView } from '../../container/view.js'
import type { PlanNode } from '../../graph/node.js'
import type { InstrumentedRoute, PluginState } from '../lifecycle/plugin-state.js'
import { RouteRecorder } from '../routes/route-recorder.js'
import { type AnyFunction, isFunction, isOptions, type Options, transparentWrapper } from './functions.js'
import { injectionOf } from './injection.js'
import { pastOf } from './older-hooks.js'
import { decorateReplies } from './reply-methods.js'
import { RequestContexts } from './request-contexts.js'
import { authorsOf, RouteHooks } from './route-hooks.js'
import { type HookName, instrumentErrorHandler, instrumentHandler, isRequestHook } from './steps.js'
import { ContextAmongUnseenHooks, Markers } from './unseen-hooks.js'
import { keepMethodWrapped, wrapMethod } from './wrap-method.js'

/** Gives a plain route's handler the dependencies of its option `inject`. */
export type Inject = (handler: AnyFunction, deps: unknown) => AnyFunction

export class Instrumenter {
  readonly contexts: RequestContexts
  readonly #recorder: RouteRecorder
  readonly #markers: Markers | undefined
  readonly #hooks: RouteHooks
  /** The options and handlers of the route being added, as its author gave them. An `onRoute` hook may hide them. */
  #given: { readonly options: Options; readonly handlers: readonly unknown[] } = { options: {}, handlers: [] }
  readonly #watchedRoutes = new WeakMap<object, InstrumentedRoute>()

  constructor(
    private readonly pluginState: PluginState,
    private readonly inject: Inject,
  ) {
    const { hasUnseen, hooks } = pastOf(pluginState.app)
    this.#recorder = new RouteRecorder(pluginState, hooks)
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
      if (name === 'onRoute' && isFunction(hook)) return proceed([name, this.#youngerOnRoute(hook)])
      return proceed(isRequestHook(name) ? [name, this.#contextHook(context, name, hook)] : args)
    })
    keepMethodWrapped(app, 'setErrorHandler', (context, [handler], proceed) =>
      proceed([this.#errorHandler(handler, this.pluginState.viewIn(context), this.#recorder.nodesOf(context))]),
    )
    keepMethodWrapped(app, 'setNotFoundHandler', (context, args, proceed) => proceed(this.#notFound(context, args)))
    for (const method of [...app.supportedMethods, 'all', 'route']) {
      wrapMethod(app, method.toLowerCase(), (context, args, proceed) => this.#addRoute(context, args, proceed))
    }
  }

  /** Gives the record of each route what its contexts add. Call once all are loaded. */
  listContextHooks(): void {
    this.#recorder.finish()
  }

  #contextHook(context: FastifyInstance, name: HookName, hook: unknown): unknown {
    if (name === 'onSend') this.#hooks.contextHasOnSend()
    this.#recorder.recordContextHook(context, name, hook)
    const nodes = this.#recorder.nodesOf(context)
    const label = (): string => `${name.startsWith('on') ? 'an' : 'a'} ${name} hook`
    return this.#hooks.watch(name, hook, { view: this.pluginState.viewIn(context), nodes, label })
  }

  /** What a younger plugin wraps around a handler is the request's code too. */
  #youngerOnRoute(hook: AnyFunction): AnyFunction {
    const { contexts } = this
    const routes = this.#watchedRoutes
    return transparentWrapper(hook, function (...args) {
      const options = args[0] as Options
      const { handler } = options
      const result = hook.apply(this, args)
      const route = routes.get(options)
      if (route !== undefined && options.handler !== handler && isFunction(options.handler)) {
        options.handler = instrumentHandler(contexts, route, options.handler, options)
      }
      return result
    })
  }

  #errorHandler(handler: unknown, view: ModuleView, nodes: PlanNode[]): unknown {
    if (!isFunction(handler)) return handler
    const injection = injectionOf(handler)
    if (injection !== undefined) nodes.push(injection.declare(view, 'an error handler'))
    return instrumentErrorHandler(this.contexts, injection?.seeing?.(view) ?? handler, view.module)
  }

  #notFound(context: FastifyInstance, args: unknown[]): unknown[] {
    const [given = {}, handler] = [args.find(isOptions), args.find(isFunction)]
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
    if (isFunction(options.handler)) options.handler = instrumentHandler(this.contexts, route, options.handler, options)
    this.#watchedRoutes.set(options, route)
    this.pluginState.sessions.contexts.add(context)

    // By then every other `onRoute` hook has seen the route's hooks as they were written, and has added its own.
    const watchHooks = (error: Error | null, done: (error: Error | null) => void): void => {
      recorded.recordHooks((name) => authorsOf(options, given, name))
      options.errorHandler &&= this.#errorHandler(options.errorHandler, view, nodes)
      this.#hooks.watchRoute(options, given, route, {
        view,
        nodes,
        label: (hook) => `the ${hook} hook of ${label}`,
      })
      this.#markers?.addToRoute(options)
      this.pluginState.addRoute(url, [routeOptions.method].flat(), route)
      done(error)
    }
    context.after(watchHooks as never)
  }
}
