import { Module, Mount, ServicesOnly } from '../../declare/module.js'
import { dependenciesFirst } from '../../util/collections.js'

/** A module at the place where it is served. */
export interface Served {
  readonly module: Module
  /** Below its parent, and from the root. */
  readonly prefix: string
  readonly fullPrefix: string
  /** The modules whose contexts it is in, outermost first, and itself. */
  readonly under: readonly Module[]
  /** An import has brought it here, and not a mount. */
  readonly imported: boolean
  readonly children: readonly Served[]
}

/** The modules whose exports this one sees. */
export const importsOf = (module: Module): Module[] =>
  module.imports.filter((entry) => entry instanceof Module).map(ServicesOnly.unwrap)

/** Those of them whose routes it has served. */
export const servedImportsOf = (module: Module): Module[] =>
  module.imports.filter((entry) => entry instanceof Module && !(entry instanceof ServicesOnly))

export const mountsOf = (module: Module): Mount[] =>
  module.routes.filter((entry): entry is Mount => entry instanceof Mount && entry.module instanceof Module)

export const joinPaths = (...parts: string[]): string =>
  `/${parts.join('/')}`.replace(/\/+/g, '/').replace(/(.)\/$/, '$1')

/** Every module that `root` leads to, each after those it leads to. Global ones come first, as any may need them. */
export function modulesOf(root: Module): Module[] {
  const below = (module: Module): Module[] => [...importsOf(module), ...mountsOf(module).map((mount) => mount.module)]
  const globals = dependenciesFirst([root], below).filter((module) => module.global && module !== root)
  return dependenciesFirst([...globals, root], below)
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

  type Above = Pick<Served, 'fullPrefix' | 'under'>
  const place = (module: Module, prefix: string, above: Above, servedAbove: (module: Module) => boolean): Served => {
    const fullPrefix = joinPaths(above.fullPrefix, prefix)
    const under = [...above.under, module]
    const imported = dependenciesFirst([module], (next) => servedImportsOf(next).filter((one) => !servedAbove(one)))
    const here = new Set(imported)
    const served = (one: Module): boolean => here.has(one) || servedAbove(one)
    const mounted = (chain: readonly Module[]): Served[] =>
      mountsOf(chain.at(-1) as Module)
        .filter((mount) => claim(mount.module, joinPaths(fullPrefix, mount.prefix)))
        .map((mount) => place(mount.module, mount.prefix, { fullPrefix, under: chain }, served))
    const siblings = imported
      .filter((one) => one !== module && (one.setup !== undefined || one.controllers.length + one.routes.length > 0))
      .filter((one) => claim(one, fullPrefix))
      .map((one) => {
        const chain = [...under, one]
        return { module: one, prefix: '', fullPrefix, under: chain, imported: true, children: mounted(chain) }
      })
    return { module, prefix, fullPrefix, under, imported: false, children: [...siblings, ...mounted(under)] }
  }
  return place(root, '', { fullPrefix: '', under: [] }, () => false)
}
