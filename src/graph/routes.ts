import { annotationsOf } from '../declare/annotations.js'
import { type Class, isClass, lineage, nameOf } from '../declare/keys.js'
import { Module, Mount, Route } from '../declare/module.js'
import { type Misuse, misuse, wrongEntry } from '../errors/wiring.js'
import { dependenciesFirst } from './collections.js'
import type { Problems } from './problems.js'
import { importsOf } from './visibility.js'

/** Routes that share a controller's prefix. */
export interface RouteGroup {
  readonly prefix: string
  readonly routes: readonly Route[]
}

/** A module at the place where it is served. */
export interface Served {
  readonly module: Module
  /** Below its parent, and from the root. */
  readonly prefix: string
  readonly fullPrefix: string
  readonly children: readonly Served[]
}

export const mountsOf = (module: Module): Mount[] =>
  module.routes.filter((entry): entry is Mount => entry instanceof Mount && entry.module instanceof Module)

export const joinPaths = (...parts: string[]): string =>
  `/${parts.join('/')}`.replace(/\/+/g, '/').replace(/(.)\/$/, '$1')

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

/** A module's own valid routes. */
export function routesOf(module: Module, problems: Problems): RouteGroup[] {
  const position = (field: string, index: number): string =>
    `entry ${index + 1} in the ${field} of module ${module.name}`
  const refuse = (kind: Misuse, name: string): void =>
    problems.add(misuse(kind, [{ name, lifetime: 'controller', module: module.name }]))

  const listed = module.routes.filter((entry, index): entry is Route => {
    const at = position('routes', index)
    if (entry instanceof Mount) {
      if (!(entry.module instanceof Module)) problems.add(wrongEntry(`the module of ${at}`, 'a module', entry.module))
    } else if (!(entry instanceof Route)) problems.add(wrongEntry(at, 'a route() or a routeModule()', entry))
    else if (!isClass(entry.controller))
      problems.add(wrongEntry(`the controller of ${at}`, 'a class', entry.controller))
    else {
      // A method may also be a field, which no prototype shows; its name is then in the source of the class.
      const { controller, handler } = entry
      const declares = (type: Class): boolean =>
        new RegExp(`\\b${String(handler).replace(/\W/g, '\\$&')}\\b`).test(String(type))
      if (handler in (controller.prototype as object) || lineage(controller).some(declares)) return true
      refuse('noMethod', `${nameOf(controller)}.${String(handler)}`)
    }
    return false
  })

  const groups = module.controllers.flatMap((type, index): RouteGroup[] => {
    if (!isClass(type)) {
      problems.add(wrongEntry(position('controllers', index), 'a class', type))
      return []
    }
    const group = decoratedRoutes(type)
    if (group.routes.length === 0 && !listed.some((route) => route.controller === type))
      refuse('notController', nameOf(type))
    return [group]
  })
  return [...groups, { prefix: '', routes: listed }].filter((group) => group.routes.length > 0)
}

/**
 * Lays out where each module is served. Imports sit side by side under the root or mounted module that reaches
 * them first: nesting them under their importers would make one module's hooks depend on the order of imports.
 */
export function layOut(root: Module): Served {
  const placed = new Map<string, Set<Module>>()
  const claim = (module: Module, fullPrefix: string): boolean => {
    const here = placed.get(fullPrefix) ?? new Set()
    placed.set(fullPrefix, here)
    return !here.has(module) && Boolean(here.add(module))
  }

  const place = (module: Module, prefix: string, above: string, servedAbove: (module: Module) => boolean): Served => {
    const fullPrefix = joinPaths(above, prefix)
    const imported = dependenciesFirst([module], (next) => importsOf(next).filter((one) => !servedAbove(one)))
    const here = new Set(imported)
    const served = (one: Module): boolean => here.has(one) || servedAbove(one)
    const mounted = (parent: Module): Served[] =>
      mountsOf(parent)
        .filter((mount) => claim(mount.module, joinPaths(fullPrefix, mount.prefix)))
        .map((mount) => place(mount.module, mount.prefix, fullPrefix, served))
    const siblings = imported
      .filter((one) => one !== module && (one.setup !== undefined || one.controllers.length + one.routes.length > 0))
      .filter((one) => claim(one, fullPrefix))
      .map((one) => ({ module: one, prefix: '', fullPrefix, children: mounted(one) }))
    return { module, prefix, fullPrefix, children: [...siblings, ...mounted(module)] }
  }
  return place(root, '', '', () => false)
}
