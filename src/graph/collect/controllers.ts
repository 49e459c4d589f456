import { annotationsOf, type ControllerOptions, type RouteOptions } from '../../declare/annotations.js'
import { type Class, isClass, lineage, nameOf } from '../../declare/keys.js'
import { Module, Mount, Route } from '../../declare/module.js'
import { concerning } from '../../errors/locations.js'
import { misuse, wrongEntry } from '../../errors/wiring.js'
import type { Problems } from '../check/problems.js'
import { stepIn } from '../node.js'

/** Routes that share a controller's prefix. */
export interface RouteGroup {
  readonly prefix: string
  readonly routes: readonly Route[]
}

/** The hooks that can turn a request away before its handler runs. */
export const GUARDING_HOOKS = ['onRequest', 'preParsing', 'preValidation', 'preHandler'] as const

/** In the order in which a request meets them. */
export const REQUEST_HOOKS = [
  ...GUARDING_HOOKS,
  'preSerialization',
  'onError',
  'onSend',
  'onResponse',
  'onTimeout',
  'onRequestAbort',
] as const

type Fields = Record<string, unknown>

/** Hooks add up, `config` and `schema` merge by key, and otherwise the later options win. */
function merged(earlier: RouteOptions, later: RouteOptions): RouteOptions {
  const result = { ...earlier } as Fields
  for (const [name, value] of Object.entries(later)) {
    const before = result[name]
    if (value === undefined) continue
    if (before === undefined) result[name] = value
    else if (REQUEST_HOOKS.some((hook) => hook === name)) result[name] = [before, value].flat()
    else result[name] = name === 'config' || name === 'schema' ? { ...before, ...(value as Fields) } : value
  }
  return result
}

/** The options that one class gives to all its routes. */
export const sharedOptionsOf = (type: Class): ControllerOptions[] =>
  [
    Object.hasOwn(type, 'routeOptions') ? (type as { routeOptions?: ControllerOptions }).routeOptions : undefined,
    annotationsOf(type)?.options,
  ].filter((options) => typeof options === 'object' && options !== null)

/** The route with the options of its controller and of the classes that this extends. */
function withControllerOptions(route: Route): Route {
  const shared = lineage(route.controller).reverse().flatMap(sharedOptionsOf)
  if (shared.length === 0) return route
  return new Route(route.method, route.path, route.controller, route.handler, [...shared, route.options].reduce(merged))
}

function decoratedRoutes(type: Class): RouteGroup {
  const records = lineage(type).flatMap((next) => annotationsOf(next) ?? [])
  // A subclass that decorates a method again replaces the routes that its base gave that method.
  const routes = records.flatMap((record, index) =>
    record.routes.filter(
      ({ handler }) =>
        !records.slice(0, index).some((nearer) => nearer.routes.some((other) => other.handler === handler)),
    ),
  )
  return {
    prefix: records.find((record) => record.prefix !== undefined)?.prefix ?? '',
    routes: routes.map(({ method, path, handler, options }) => new Route(method, path, type, handler, options)),
  }
}

/** A module's own routes, as it declares them. */
export function routesOf(module: Module, problems: Problems): RouteGroup[] {
  const position = (field: string, index: number): string =>
    `entry ${index + 1} in the ${field} of module ${module.name}`
  const refuse = (at: string, expected: string, found: unknown): void =>
    problems.add(concerning(wrongEntry(at, expected, found), module))

  const listed = module.routes.filter((entry, index): entry is Route => {
    const at = position('routes', index)
    if (entry instanceof Mount) {
      if (!(entry.module instanceof Module)) refuse(`the module of ${at}`, 'a module', entry.module)
    } else if (!(entry instanceof Route)) refuse(at, 'a route() or a routeModule()', entry)
    else if (!isClass(entry.controller)) refuse(`the controller of ${at}`, 'a class', entry.controller)
    else return true
    return false
  })

  const groups = module.controllers.flatMap((type, index): RouteGroup[] => {
    if (!isClass(type)) {
      refuse(position('controllers', index), 'a class', type)
      return []
    }
    const group = decoratedRoutes(type)
    if (group.routes.length === 0 && !listed.some((route) => route.controller === type))
      problems.add(misuse('notController', [stepIn(module, nameOf(type), 'controller')]))
    return [group]
  })
  return [...groups, { prefix: '', routes: listed }]
    .filter((group) => group.routes.length > 0)
    .map(({ prefix, routes }) => ({ prefix, routes: routes.map(withControllerOptions) }))
}
