// A module's `setup` often guards the routes below it. An import elsewhere can move those routes or serve them again,
// and another mount can take their path.
import type { Module } from '../../declare/module.js'
import { concerning } from '../../errors/locations.js'
import { mountLost } from '../../errors/route-warnings.js'
import type { ScopesError } from '../../errors/scopes-error.js'
import { outsideSetup, type StrayImport, servedTwice } from '../../errors/warnings.js'
import { obtain } from '../../util/collections.js'
import { joinPaths, type Layout, mountsOf, type Served, servedImportsOf } from '../collect/layout.js'

/** For each module that `host` has served by import: its importer on the shortest way there. */
function importersBelow(host: Module): Map<Module, Module> {
  const importers = new Map<Module, Module>([[host, host]])
  for (const module of importers.keys()) {
    for (const next of servedImportsOf(module)) if (!importers.has(next)) importers.set(next, module)
  }
  importers.delete(host)
  return importers
}

function chainTo(module: Module, importers: ReadonlyMap<Module, Module>): Module[] {
  const chain: Module[] = []
  for (let next: Module | undefined = module; next !== undefined; next = importers.get(next)) chain.push(next)
  return chain.reverse()
}

/** The modules whose `setup` covers `place`, and not `other`. */
const setupsMissed = (place: Served, other: Served): string[] =>
  place.setups.filter((module) => !other.setups.includes(module)).map(({ name }) => name)

type RoutesAt = (place: Served) => string[]

function strayImports({ places }: Layout, routesAt: RoutesAt): ScopesError[] {
  const importers = new Map<Module, Map<Module, Module>>()
  const importersOf = (host: Module): Map<Module, Module> => obtain(importers, host, () => importersBelow(host))
  const mountedAt = new Map<Module, string>()
  /** By imported module: the guarded places that import it. */
  const guardedHosts = new Map<Module, Served[]>()
  for (const place of places) {
    const { module, fullPrefix, imported, setups } = place
    for (const mount of mountsOf(module)) obtain(mountedAt, mount.module, () => joinPaths(fullPrefix, mount.prefix))
    if (imported || setups.length === 0) continue
    for (const one of importersOf(module).keys()) obtain(guardedHosts, one, () => []).push(place)
  }

  const reported = new Map<Module, Set<Module>>()
  return places.flatMap((place): ScopesError[] => {
    const { module, parent } = place
    if (!place.imported) return []
    const host = (parent as Served).module
    if (reported.get(host)?.has(module)) return []
    const prefix = mountedAt.get(module)
    const other = guardedHosts.get(module)?.find((one) => one.module !== host && setupsMissed(one, place).length > 0)
    const routes = prefix === undefined && other === undefined ? [] : routesAt(place)
    if (routes.length === 0) return []

    obtain(reported, host, () => new Set()).add(module)
    const chain = chainTo(module, importersOf(host))
    const stray: StrayImport = { module: module.name, routes, chain: chain.map(({ name }) => name) }
    if (prefix !== undefined) return [concerning(servedTwice(stray, prefix), chain.at(-2))]
    const importer = importersOf((other as Served).module).get(module) as Module
    return [
      concerning(outsideSetup(stray, setupsMissed(other as Served, place), importer.name), chain.at(-2), importer),
    ]
  })
}

/** Where an import has taken the path, the warning of a stray import covers it. */
const lostMounts = ({ lost }: Layout, routesAt: RoutesAt): ScopesError[] =>
  lost.flatMap(({ place, winner }) => {
    const guards = winner.imported ? [] : setupsMissed(place, winner)
    const routes = guards.length === 0 ? [] : routesAt(winner)
    if (routes.length === 0) return []
    const [open, guarded] = [winner, place].map(({ parent }) => (parent as Served).module) as [Module, Module]
    return mountLost({ module: place.module.name, path: place.fullPrefix, routes, guards }, open, guarded)
  })

/** `routesAt` names the routes that are served at a place, and below it. */
export const checkGuards = (layout: Layout, routesAt: RoutesAt): ScopesError[] => [
  ...strayImports(layout, routesAt),
  ...lostMounts(layout, routesAt),
]
