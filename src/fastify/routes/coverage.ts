// Fastify gives a route the error handler, the parsers and the onRoute hooks that its context has when the route is
// added, and a hook only to the routes of its own context. This finds what was added to no effect on the modules.
import type { FastifyInstance, RouteOptions } from 'fastify'
import type { Module } from '../../declare/module.js'
import { addedTooLate, coversNoRoute } from '../../errors/route-warnings.js'
import type { ScopesError } from '../../errors/scopes-error.js'
import { REQUEST_HOOKS } from '../../graph/collect/controllers.js'
import { mountsOf, type Served, servedImportsOf } from '../../graph/collect/layout.js'
import { obtain, reachable } from '../../util/collections.js'
import { wrapMethod } from '../instrumentation/wrap-method.js'
import { PLACE, type Placed } from '../lifecycle/plugin-state.js'

interface AddedRoute {
  readonly context: FastifyInstance
  readonly options: RouteOptions
}

interface Addition {
  /** As a message names it. A context's addition hides one of the same name in the contexts around it. */
  readonly name: string
  /** Whether a route that came before it would have used it. */
  readonly wouldAffect?: (route: RouteOptions) => boolean
  /** A `setup` that has it should have routes. */
  readonly needsRoutes?: boolean
}

const hasBody = ({ method }: RouteOptions): boolean => [method].flat().some((one) => one !== 'GET' && one !== 'HEAD')
const called = (kind: string, fn: unknown): string => `${kind} ${(fn as { name?: string })?.name ?? ''}`.trimEnd()

/** By method of the instance: what a call of it adds. */
const ADDITIONS: Readonly<Record<string, (...args: unknown[]) => Addition | undefined>> = {
  addHook: (hook, fn) => {
    if (hook === 'onRoute') return { name: called('onRoute hook', fn), wouldAffect: () => true }
    return REQUEST_HOOKS.some((one) => one === hook)
      ? { name: called(`${hook} hook`, fn), needsRoutes: true }
      : undefined
  },
  setErrorHandler: () => ({ name: 'error handler', wouldAffect: (route) => !route.errorHandler, needsRoutes: true }),
  addContentTypeParser: (type) => ({ name: `body parser for ${String(type)}`, wouldAffect: hasBody }),
  setSchemaErrorFormatter: () => ({
    name: 'schema error formatter',
    wouldAffect: (route) => route.schema !== undefined && !route.schemaErrorFormatter,
  }),
  setReplySerializer: () => ({ name: 'reply serializer', wouldAffect: () => true }),
}

/** The context itself, then each that it is in. */
function* contextsAround(context: FastifyInstance): Generator<FastifyInstance> {
  for (let next = context; next !== null; next = Object.getPrototypeOf(next)) yield next
}

const placeOf = (context: FastifyInstance): Served | undefined => (context as Placed)[PLACE]

/** The modules that would be served below a place, if no other import or mount had taken them. */
function meantFor({ module, imported }: Served): Module[] {
  const mounted = (one: Module): Module[] => mountsOf(one).map((mount) => mount.module)
  const below = (one: Module): Module[] => [...servedImportsOf(one), ...mounted(one)]
  return [...reachable(imported ? mounted(module) : below(module), below)]
}

export class Coverage {
  readonly #moduleRoutes: AddedRoute[] = []
  /** The contexts that have a route or a not-found handler, in themselves or below. */
  readonly #inUse = new Set<FastifyInstance>()
  readonly #inModules = new Map<FastifyInstance, Addition[]>()
  readonly #late: { readonly context: FastifyInstance; readonly addition: Addition; readonly after: number }[] = []

  constructor(app: FastifyInstance) {
    const onRoute = (context: FastifyInstance, options: RouteOptions): void => {
      this.#use(context)
      if (placeOf(context) !== undefined) this.#moduleRoutes.push({ context, options })
    }
    app.addHook('onRoute', function fastifyScopes(options) {
      onRoute(this, options)
    })
    wrapMethod(app, 'setNotFoundHandler', (context, args, proceed) => {
      this.#use(context)
      return proceed(args)
    })
    for (const [method, additionOf] of Object.entries(ADDITIONS)) {
      wrapMethod(app, method, (context, args, proceed) => {
        const addition = additionOf(...args)
        if (addition !== undefined) this.#add(context, addition)
        return proceed(args)
      })
    }
  }

  /** Call once every plugin has loaded. */
  warnings(): ScopesError[] {
    const warnings = [...this.#idleSetups(), ...this.#lateAdditions()]
    this.#moduleRoutes.length = 0
    this.#inModules.clear()
    return warnings
  }

  #use(context: FastifyInstance): void {
    if (!this.#inUse.has(context)) for (const next of contextsAround(context)) this.#inUse.add(next)
  }

  #add(context: FastifyInstance, addition: Addition): void {
    const after = this.#moduleRoutes.length
    if (placeOf(context) !== undefined) obtain(this.#inModules, context, () => []).push(addition)
    else if (after > 0 && addition.wouldAffect !== undefined) this.#late.push({ context, addition, after })
  }

  #idleSetups(): ScopesError[] {
    // An application without a single route is a worker, or the test of one module.
    if (this.#inUse.size === 0) return []
    const routed = new Set(this.#moduleRoutes.map(({ context }) => (placeOf(context) as Served).module))
    return [...this.#inModules].flatMap(([context, additions]) => {
      const idle = this.#inUse.has(context) ? [] : additions.filter(({ needsRoutes }) => needsRoutes)
      const place = placeOf(context) as Served
      const isInPlugin = !Object.hasOwn(context, PLACE)
      // Where its routes have gone elsewhere, the plan has a warning that says why.
      if (idle.length === 0 || (!isInPlugin && meantFor(place).some((module) => routed.has(module)))) return []
      const names = [...new Set(idle.map(({ name }) => name))]
      return coversNoRoute(names, place.module, isInPlugin)
    })
  }

  #lateAdditions(): ScopesError[] {
    return this.#late.flatMap(({ context, addition: { name, wouldAffect }, after }) => {
      const isHidden = (one: FastifyInstance): boolean =>
        !name.startsWith('onRoute') && (this.#inModules.get(one) ?? []).some((other) => other.name === name)
      // The modules are served in one context, so an addition is around all their routes or around none.
      const routes = this.#moduleRoutes.slice(0, after)
      if (![...contextsAround((routes[0] as AddedRoute).context)].includes(context)) return []
      const missed = routes.filter(
        (route) => wouldAffect?.(route.options) && ![...contextsAround(route.context)].some(isHidden),
      )
      const [first] = missed
      if (first === undefined) return []
      return addedTooLate(
        name,
        `${first.options.method} ${first.options.url}`,
        (placeOf(first.context) as Served).module,
      )
    })
  }
}
