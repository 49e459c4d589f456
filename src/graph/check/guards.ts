// A module's `setup` often guards the routes below it. An import elsewhere can move those routes, or serve them again.
import type { Module } from '../../declare/module.js'
import type { ScopesError } from '../../errors/scopes-error.js'
import { outsideSetup, type StrayImport, servedTwice } from '../../errors/warnings.js'
import { obtain, reachable } from '../../util/collections.js'
import { joinPaths, mountsOf, type Served, servedImportsOf } from '../collect/layout.js'

/** From `host` down to each module that it has served by import, by the shortest way. */
function importChains(host: Module): Map<Module, readonly Module[]> {
  const chains = new Map<Module, readonly Module[]>([[host, [host]]])
  for (const [module, chain] of chains) {
    for (const next of servedImportsOf(module)) if (!chains.has(next)) chains.set(next, [...chain, next])
  }
  chains.delete(host)
  return chains
}

/** `routesAt` names the routes that are served at a place, and below it. */
export function checkGuards(root: Served, routesAt: (place: Served) => string[]): ScopesError[] {
  const places = [...reachable([root], (place) => place.children)]
  const hosts = places.filter((place) => !place.imported)
  const chains = new Map(hosts.map(({ module }) => [module, importChains(module)]))
  const mountedAt = new Map<Module, string>()
  for (const { module, fullPrefix } of places) {
    for (const mount of mountsOf(module)) obtain(mountedAt, mount.module, () => joinPaths(fullPrefix, mount.prefix))
  }

  return places.flatMap((place): ScopesError[] => {
    const { module, under } = place
    if (!place.imported) return []
    const host = under.at(-2) as Module
    const stray = (): StrayImport => ({
      module: module.name,
      routes: routesAt(place),
      chain:
        chains
          .get(host)
          ?.get(module)
          ?.map(({ name }) => name) ?? [],
    })
    const prefix = mountedAt.get(module)
    if (prefix !== undefined) return routesAt(place).length > 0 ? [servedTwice(stray(), prefix)] : []

    for (const other of hosts) {
      const importer = other.module === host ? undefined : chains.get(other.module)?.get(module)?.at(-2)
      const missed = importer === undefined ? [] : other.under.filter((one) => one.setup && !under.includes(one))
      if (missed.length === 0 || routesAt(place).length === 0) continue
      const guards = missed.map(({ name }) => name)
      return [outsideSetup(stray(), guards, importer?.name as string)]
    }
    return []
  })
}
