// Sees every route, hook and handler that is added after the plugin: to track it, and to have boot check what it
// injects. Fastify has `onRoute` for routes; for the rest this stands in front of the instance's own methods.
import type { FastifyInstance, RouteOptions } from 'fastify'
import type { ModuleView } from '../container/view.js'
import { obtain } from '../graph/collections.js'
import type { PlanNode } from '../graph/node.js'
import { joinPaths } from '../graph/routes.js'
import type { Attachment } from './attachment.js'
import { type HookName, isRequestHook } from './hook-names.js'
import { injectionOf } from './invoke.js'
import { type Markers, markersFor } from './markers.js'
import { type Options, RouteHooks } from './route-hooks.js'
import { standInFront } from './stand-in-front.js'
import { type Step, trackErrorHandler, trackHandler } from './steps.js'
import { VIEW } from './symbols.js'

const isOptions = (value: unknown): value is Options => typeof value === 'object' && value !== null
const isStep = (value: unknown): value is Step => typeof value === 'function'

class Instrumenter {
  readonly #markers: Markers
  readonly #hooks: RouteHooks
  /** The handlers of the route being added, as its author gave them. An older `onRoute` hook may hide them. */
  #given: unknown[] = []
  /** What the hooks of each context inject. */
  readonly #contextHooks = new Map<FastifyInstance, PlanNode[]>()
  readonly #routes: { readonly context: FastifyInstance; readonly nodes: PlanNode[] }[] = []

  constructor(private readonly attachment: Attachment) {
    this.#markers = markersFor(attachment)
    this.#hooks = new RouteHooks(attachment, this.#markers)
  }

  install(app: FastifyInstance): void {
    const { attachment } = this
    app.addHook('onError', this.#markers.onError as never)
    if (attachment.hasUntracked) {
      app.addHook('preParsing', this.#markers.preParsing as never)
      app.addHook('onSend', this.#markers.onSendWithoutRoute as never)
      app.addHook('onResponse', this.#markers.onResponse as never)
    }
    const onRoute = (context: FastifyInstance, route: RouteOptions): void => this.#onRoute(context, route)
    app.addHook('onRoute', function (route) {
      onRoute(this, route)
    })
    app.addHook('onReady', async () => this.#listContextHooks())

    standInFront(app, 'addHook', (context, [name, hook], proceed) =>
      proceed([name, isRequestHook(name) ? this.#contextHook(context, name, hook) : hook]),
    )
    standInFront(app, 'setErrorHandler', (_context, [handler], proceed) =>
      proceed([isStep(handler) ? trackErrorHandler(attachment, handler) : handler]),
    )
    standInFront(app, 'setNotFoundHandler', (context, args, proceed) => {
      const options: Options = { ...args.find(isOptions), handler: args.find(isStep) }
      this.#prepare(options, attachment.viewIn(context), 'the not-found handler', [options.handler], [])
      return proceed([options, options.handler])
    })
    for (const method of [...app.supportedMethods, 'all', 'route']) {
      standInFront(app, method.toLowerCase(), (context, args, proceed) => this.#addRoute(context, args, proceed))
    }
  }

  #contextHook(context: FastifyInstance, name: HookName, hook: unknown): unknown {
    if (name === 'onSend') this.#hooks.markEverySend()
    const nodes = obtain(this.#contextHooks, context, () => [])
    const label = (): string => `${name.startsWith('on') ? 'an' : 'a'} ${name} hook`
    return this.#hooks.track(name, hook, { view: this.attachment.viewIn(context), nodes, label })
  }

  #addRoute(context: FastifyInstance, args: unknown[], proceed: (args: unknown[]) => unknown): unknown {
    const options = args.find(isOptions) ?? {}
    const outer = this.#given
    this.#given = [args.find(isStep), options.handler, options.wsHandler]
    // @fastify/websocket takes these for itself, so `onRoute` may never see them.
    const forSocket = (handler: unknown): unknown =>
      isStep(handler) ? trackHandler(this.attachment, this.attachment.viewIn(context), handler) : handler
    const field = options.websocket ? 'handler' : 'wsHandler'
    const adapt = (arg: unknown): unknown => {
      if (arg !== options) return options.websocket ? forSocket(arg) : arg
      return options[field] === undefined ? arg : { ...options, [field]: forSocket(options[field]) }
    }
    try {
      return proceed(args.map(adapt))
    } finally {
      this.#given = outer
    }
  }

  #onRoute(context: FastifyInstance, route: RouteOptions): void {
    const { plan } = this.attachment.container
    const view = this.attachment.viewIn(context)
    const methods = [route.method].flat()
    const method = methods.length === context.supportedMethods.length ? 'ALL' : String(methods)
    const url = joinPaths(route.url)
    // The HEAD route that Fastify adds for a GET is not listed again.
    const nodes = method === 'HEAD' && plan.routes.has(`GET ${url}`) ? [] : plan.route(method, url, view.module).nodes
    this.#prepare(route as unknown as Options, view, `${method} ${route.url}`, [route.handler, ...this.#given], nodes)
    this.#routes.push({ context, nodes })
    this.attachment.sessions.contexts.add(context)
  }

  /** Tracks a route's own code, and adds what that injects to `nodes`. */
  #prepare(options: Options, view: ModuleView, label: string, handlers: readonly unknown[], nodes: PlanNode[]): void {
    const { attachment } = this
    for (const injection of handlers.map(injectionOf)) if (injection) nodes.push(view.declare(injection.deps, label))
    if (isStep(options.handler))
      options.handler = trackHandler(attachment, view, options.handler, 'url' in options ? options : undefined)
    if (isStep(options.errorHandler)) options.errorHandler = trackErrorHandler(attachment, options.errorHandler)
    options.config = { ...(options.config as Options), [VIEW]: view }
    this.#hooks.addRoute(options, { view, nodes, label: (hook) => `the ${hook} hook of ${label}` })
  }

  #listContextHooks(): void {
    for (const { context, nodes } of this.#routes.splice(0)) {
      for (let next = context; next !== null; next = Object.getPrototypeOf(next)) {
        nodes.push(...(this.#contextHooks.get(next) ?? []))
      }
    }
  }
}

export function instrument(attachment: Attachment): void {
  new Instrumenter(attachment).install(attachment.app)
}
