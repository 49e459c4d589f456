// Fastify gives a route the error handler, the parsers and the onRoute hooks that its context has when the route is
// added, and a hook only to the routes of its own context. This finds what was added to no effect on the modules.
import type { FastifyInstance, RouteOptions } from 'fastify'
import type { Module } from '../../declare/module.js'
import {
  addedTooLate,
  type Bypass,
  coversNoRoute,
  hookNotGlobal,
  importNotGuarded,
} from '../../errors/route-warnings.js'
import type { ScopesError } from '../../errors/scopes-error.js'
import { GUARDING_HOOKS } from '../../graph/collect/controllers.js'
import { mountsOf, type Served, servedImportsOf } from '../../graph/collect/layout.js'
import { obtain, reachable } from '../../util/collections.js'
import { wrapMethod } from '../instrumentation/wrap-method.js'
import { PLACE, type Placed } from '../lifecycle/plugin-state.js'
import { ADDITIONS, type Addition, callingPlugin, labelOf } from './additions.js'

interface AddedRoute {
  readonly context: FastifyInstance
  readonly options: RouteOptions
}

/** What @fastify/cors adds for the routes of others. It is no sign that a context has routes. */
const isPreflight = ({ method, url }: RouteOptions): boolean => method === 'OPTIONS' && url.endsWith('*')
const addressOf = ({ options }: AddedRoute): string => `${options.method} ${options.url}`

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
      if (isPreflight(options)) return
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
        if (addition !== undefined) this.#add(context, { ...addition, plugin: callingPlugin(context) })
        return proceed(args)
      })
    }
  }

  /** Call once every plugin has loaded. */
  warnings(): ScopesError[] {
    const warnings = [...this.#idleSetups(), ...this.#bypassedGuards(), ...this.#lateAdditions()]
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
      const names = [...new Set(idle.map(labelOf))]
      return coversNoRoute(names, place.module, isInPlugin ? 'plugin' : place.parent === undefined ? 'root' : 'module')
    })
  }

  /** The guards of imported modules that seem to be meant for routes which are served beside them. */
  #bypassedGuards(): ScopesError[] {
    const guarded = [...this.#inModules].flatMap(([context, additions]) => {
      const place = placeOf(context) as Served
      const guards = additions.filter(({ guard }) => guard !== undefined)
      const isOwn = Object.hasOwn(context, PLACE) && this.#inUse.has(context)
      return isOwn && place.imported && guards.length > 0 ? { place, guards } : []
    })
    const guarding = new Set(guarded.map(({ place }) => place.module))
    const openBelow = new Map<Module, Set<Module>>()
    return guarded.flatMap(({ place, guards }) => {
      const { module } = place
      const host = (place.parent as Served).module
      // What the host reaches without passing a guarded module is meant to be where it is.
      const open = obtain(
        openBelow,
        host,
        () => new Set(reachable([host], (one) => (one !== host && guarding.has(one) ? [] : servedImportsOf(one)))),
      )
      const imported = new Set(reachable(servedImportsOf(module), servedImportsOf))
      const isMeant = (other: Served): boolean =>
        other.parent === place.parent && imported.has(other.module) && !open.has(other.module)
      const ofImport = this.#bypass(module, guards, isMeant)
      if (ofImport !== undefined) return importNotGuarded(ofImport, host)
      const ofAny = module.global ? this.#bypass(module, guards, () => true) : undefined
      return ofAny === undefined ? [] : hookNotGlobal(ofAny)
    })
  }

  /** The first route at such a place, or below one, that lacks one of the guards. */
  #bypass(guarded: Module, guards: readonly Addition[], isMeant: (place: Served) => boolean): Bypass | undefined {
    for (const route of this.#moduleRoutes) {
      const place = placeOf(route.context) as Served
      const around = [...contextsAround(route.context)]
      if (!around.some((one) => Object.hasOwn(one, PLACE) && isMeant(placeOf(one) as Served))) continue
      const inherited = around.flatMap((one) => this.#inModules.get(one) ?? [])
      const own = GUARDING_HOOKS.flatMap((hook): unknown[] => [route.options[hook] ?? []].flat())
      const missed = guards.find(
        ({ name, guard }) =>
          !inherited.some((other) => other.name === name) &&
          !own.some((fn) => (fn as { name: string }).name === (guard as { name: string }).name),
      )
      if (missed !== undefined) return { hook: labelOf(missed), route: addressOf(route), guarded, open: place.module }
    }
    return undefined
  }

  #lateAdditions(): ScopesError[] {
    return this.#late.flatMap(({ context, addition, after }) => {
      const { name, wouldAffect } = addition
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
      return addedTooLate(labelOf(addition), addressOf(first), (placeOf(first.context) as Served).module)
    })
  }
}
