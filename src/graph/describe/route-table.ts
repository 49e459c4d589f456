import { inspect } from 'node:util'
import type { RouteShorthandOptions } from 'fastify'
import type { Module } from '../../declare/module.js'
import { obtain, reachable } from '../../util/collections.js'
import { REQUEST_HOOKS } from '../collect/controllers.js'
import type { Served } from '../collect/layout.js'
import type { PlanNode } from '../node.js'

export interface PlannedHook {
  readonly hook: string
  readonly name: string
  /** Whose `setup` or route has added it; none for the application's own. */
  readonly module: Module | undefined
}

export interface PlannedRoute {
  readonly method: string
  readonly url: string
  /** With the method and the address, they tell Fastify's routes apart. */
  readonly constraints: Readonly<Record<string, string>> | undefined
  readonly module: Module
  /** None for a route outside all modules. */
  readonly place: Served | undefined
  /** What a request to it resolves. */
  readonly nodes: PlanNode[]
  /** Outermost first. */
  readonly hooks: PlannedHook[]
}

export const plannedHook = (hook: string, fn: unknown, module: Module | undefined): PlannedHook => ({
  hook,
  name: (fn as { name?: string } | undefined)?.name || '(anonymous)',
  module,
})

/** The hooks among a route's options. */
export const hooksIn = (options: object, module: Module | undefined): PlannedHook[] =>
  REQUEST_HOOKS.flatMap((hook) =>
    [(options as Record<string, unknown>)[hook] ?? []].flat().map((fn) => plannedHook(hook, fn, module)),
  )

/** A route's constraints as text, if it has any. */
export function constraintsOf({ constraints }: RouteShorthandOptions): PlannedRoute['constraints'] {
  const shown = (value: unknown): string =>
    typeof value === 'object' && !(value instanceof RegExp) ? inspect(value) : String(value)
  const entries = Object.entries(constraints ?? {}).sort(([a], [b]) => (a < b ? -1 : 1))
  return entries.length === 0 ? undefined : Object.fromEntries(entries.map(([name, value]) => [name, shown(value)]))
}

export const withSlash = (path: string): string => (path.startsWith('/') || path === '*' ? path : `/${path}`)

/** Joins two prefixes, as Fastify does for a plugin. */
export function prefixBelow(outer: string, inner: string): string {
  if (inner === '') return outer
  return `${outer.replace(/\/$/, '')}/${inner.replace(/^\//, '')}`
}

/** Where Fastify serves a path. The path `/` answers with and without its slash, and is listed without. */
export function addressOf(prefix: string, path: string, { prefixTrailingSlash }: RouteShorthandOptions): string {
  if (path === '/' && prefix !== '') return prefixTrailingSlash === 'slash' ? `${prefix}/` : prefix
  return prefix.endsWith('/') ? prefix + path.replace(/^\//, '') : prefix + path
}

/** The application's routes: as its modules declare them, until the plugin lists what Fastify really has. */
export class RouteTable {
  readonly all: PlannedRoute[] = []
  readonly #byPlace = new Map<Served | undefined, PlannedRoute[]>()

  add(route: PlannedRoute): PlannedRoute {
    this.all.push(route)
    obtain(this.#byPlace, route.place, () => []).push(route)
    return route
  }

  clear(): void {
    this.all.length = 0
    this.#byPlace.clear()
  }

  /** The routes that are served at a place, and below it. */
  namesAt(place: Served): string[] {
    const routes = [...reachable([place], ({ children }) => children)].flatMap((one) => this.#byPlace.get(one) ?? [])
    return routes.map(({ method, url }) => `${method} ${url}`)
  }
}
