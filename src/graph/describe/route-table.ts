import type { Module } from '../../declare/module.js'
import { obtain } from '../../util/collections.js'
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

/** The application's routes: as its modules declare them, until the plugin lists what Fastify really has. */
export class RouteTable {
  readonly #routes = new Map<string, PlannedRoute>()

  get all(): PlannedRoute[] {
    return [...this.#routes.values()]
  }

  has(method: string, url: string): boolean {
    return this.#routes.has(`${method} ${url}`)
  }

  /** The record of a route, made if there is none. */
  record(method: string, url: string, module: Module, place: Served | undefined): PlannedRoute {
    return obtain(this.#routes, `${method} ${url}`, () => ({ method, url, module, place, nodes: [], hooks: [] }))
  }

  clear(): void {
    this.#routes.clear()
  }

  /** The routes that are served at a place, and below it. */
  namesAt(place: Served): string[] {
    const own = this.all.filter((route) => route.place === place).map(({ method, url }) => `${method} ${url}`)
    return [...own, ...place.children.flatMap((child) => this.namesAt(child))]
  }
}
