// Sees every route, hook and handler that is added after the plugin: to track it, and to have boot check what it
// injects. Fastify has `onRoute` for routes; for the rest this stands in front of the instance's own methods.
import type { FastifyInstance, RouteOptions } from 'fastify'
import type { ModuleView } from '../container/view.js'
import type { PlanNode } from '../graph/node.js'
import { joinPaths } from '../graph/routes.js'
import type { Attachment } from './attachment.js'
import { BODYLESS } from './connection.js'
import { injectionOf } from './invoke.js'
import { type Markers, markersFor } from './markers.js'
import { HOOKS, type HookName, type Step, trackErrorHandler, trackHandler, trackHook } from './steps.js'
import { VIEW } from './symbols.js'

type Options = Record<string, unknown>
type Adapter = (context: FastifyInstance, args: unknown[], proceed: (args: unknown[]) => unknown) => unknown

const HOOK_NAMES = Object.keys(HOOKS) as HookName[]

const isOptions = (value: unknown): value is Options => typeof value === 'object' && value !== null

function standInFront(app: FastifyInstance, method: string, adapter: Adapter): void {
  const methods = app as unknown as Record<string, Step | undefined>
  const original = methods[method]
  if (typeof original !== 'function') return
  methods[method] = function (...args) {
    return adapter(this as FastifyInstance, args, (adapted) => original.apply(this, adapted))
  }
}

class Instrumenter {
  readonly #markers: Markers
  /** The handlers of the route being added, as its author gave them. An older `onRoute` hook may hide them. */
  #given: unknown[] = []
  readonly #prepared: Options[] = []
  /** What the hooks of each context inject. */
  readonly #contextHooks = new Map<FastifyInstance, PlanNode[]>()
  readonly #routes: { readonly context: FastifyInstance; readonly nodes: PlanNode[] }[] = []

  constructor(private readonly attachment: Attachment) {
    this.#markers = markersFor(attachment)
  }

  install(app: FastifyInstance): void {
    const { attachment } = this
    app.addHook('preParsing', this.#markers.preParsing as never)
    app.addHook('onError', this.#markers.onError as never)
    app.addHook('onResponse', this.#markers.onResponse as never)
    const onRoute = (context: FastifyInstance, route: RouteOptions): void => this.#onRoute(context, route)
    app.addHook('onRoute', function (route) {
      onRoute(this, route)
    })
    app.addHook('onReady', async () => this.#listContextHooks())

    standInFront(app, 'addHook', (context, [name, hook], proceed) => {
      if (!Object.hasOwn(HOOKS, name as string)) return proceed([name, hook])
      const nodes = this.#contextHooks.get(context) ?? []
      this.#contextHooks.set(context, nodes)
      return proceed([name, this.#hook(name as HookName, hook, attachment.viewIn(context), `an ${name} hook`, nodes)])
    })
    standInFront(app, 'setErrorHandler', (_context, [handler], proceed) =>
      proceed([trackErrorHandler(attachment, handler as Step)]),
    )
    standInFront(app, 'setNotFoundHandler', (context, args, proceed) => {
      const handler = args.find((arg) => typeof arg === 'function')
      const options: Options = { ...args.find(isOptions), handler }
      this.#prepare(options, attachment.viewIn(context), 'the not-found handler', [handler])
      return proceed([options, options.handler])
    })
    for (const method of [...app.supportedMethods, 'all', 'route']) {
      standInFront(app, method.toLowerCase(), (context, args, proceed) => this.#addRoute(context, args, proceed))
    }
  }

  #addRoute(context: FastifyInstance, args: unknown[], proceed: (args: unknown[]) => unknown): unknown {
    const options = args.find(isOptions) ?? {}
    const outer = this.#given
    this.#given = [args.find((arg) => typeof arg === 'function'), options.handler, options.wsHandler]
    // @fastify/websocket takes these for itself, so `onRoute` may never see them.
    const forSocket = (handler: unknown): unknown =>
      typeof handler === 'function'
        ? trackHandler(this.attachment, this.attachment.viewIn(context), handler as Step)
        : handler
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
    const options = route as unknown as Options
    const view = this.attachment.viewIn(context)
    const methods = [route.method].flat()
    const method = methods.length === context.supportedMethods.length ? 'ALL' : String(methods)
    const nodes = this.#prepare(options, view, `${method} ${route.url}`, [route.handler, ...this.#given])
    if (methods.some((name) => !BODYLESS.has(name))) {
      options.preValidation = [this.#markers.preValidation, options.preValidation ?? []].flat()
    }
    this.attachment.sessions.contexts.add(context)
    // Fastify reads a route's hooks only when the application gets ready.
    if (this.#prepared.push(options) === 1) queueMicrotask(() => this.#keepCommitLast())

    const url = joinPaths(route.url)
    const { plan } = this.attachment.container
    // The HEAD route that Fastify adds for a GET is not listed again.
    if (method === 'HEAD' && plan.routes.has(`GET ${url}`)) return
    const listed = plan.route(method, url, view.module)
    listed.nodes.push(...nodes)
    this.#routes.push({ context, nodes: listed.nodes })
  }

  /** A younger `onRoute` hook, such as that of @fastify/compress, may have put hooks after the commit. */
  #keepCommitLast(): void {
    for (const options of this.#prepared.splice(0)) {
      const others = [options.onSend].flat().filter((hook) => hook !== this.#markers.onSend)
      options.onSend = [...others, this.#markers.onSend]
    }
  }

  /** Tracks a route's own code, and gives the nodes that it injects. */
  #prepare(options: Options, view: ModuleView, label: string, handlers: readonly unknown[]): PlanNode[] {
    const { attachment } = this
    const nodes = handlers.flatMap((handler) => {
      const injection = injectionOf(handler)
      return injection === undefined ? [] : view.declare(injection.deps, label)
    })
    for (const name of HOOK_NAMES) {
      const hooks = options[name]
      const track = (hook: unknown): Step => this.#hook(name, hook, view, `the ${name} hook of ${label}`, nodes)
      if (hooks !== undefined) options[name] = Array.isArray(hooks) ? hooks.map(track) : track(hooks)
    }
    if (typeof options.handler === 'function') options.handler = trackHandler(attachment, view, options.handler as Step)
    if (options.errorHandler !== undefined)
      options.errorHandler = trackErrorHandler(attachment, options.errorHandler as Step)
    options.config = { ...(options.config as Options), [VIEW]: view }
    options.onSend = [options.onSend ?? [], this.#markers.onSend].flat()
    return nodes
  }

  #hook(name: HookName, hook: unknown, view: ModuleView, label: string, nodes: PlanNode[]): Step {
    const injection = injectionOf(hook)
    if (injection !== undefined) nodes.push(view.declare(injection.deps, label))
    return trackHook(this.attachment, name, injection?.seeing?.(view) ?? (hook as Step))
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
