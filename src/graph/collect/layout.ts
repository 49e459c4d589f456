import { Module, Mount, ServicesOnly } from '../../declare/module.js'
import type { PathStep } from '../../errors/path.js'
import type { ScopesError } from '../../errors/scopes-error.js'
import { tooManyMounts } from '../../errors/wiring.js'
import { dependenciesFirst, obtain, reachable } from '../../util/collections.js'

/** A module at the place where it is served. */
export class Served {
  readonly children: Served[] = []
  /** From the root, with no doubled or final slash. */
  readonly fullPrefix: string
  readonly depth: number
  /** Those of `under` that have a `setup`. */
  readonly setups: readonly Module[]

  constructor(
    readonly module: Module,
    /** Below its parent. */
    readonly prefix: string,
    readonly parent: Served | undefined,
    /** An import has brought it here, and not a mount. */
    readonly imported: boolean,
  ) {
    this.fullPrefix = joinPaths(parent?.fullPrefix ?? '', prefix)
    this.depth = (parent?.depth ?? 0) + 1
    const above = parent?.setups ?? []
    this.setups = module.setup === undefined ? above : [...above, module]
  }

  /** The modules whose contexts it is in, outermost first, and itself. */
  get under(): Module[] {
    const modules: Module[] = []
    for (let next: Served | undefined = this; next !== undefined; next = next.parent) modules.push(next.module)
    return modules.reverse()
  }
}

export interface Layout {
  readonly root: Served
  /** Each after its parent. */
  readonly places: readonly Served[]
  /** The places that are not served, since their module already is at that path. */
  readonly lost: readonly { readonly place: Served; readonly winner: Served }[]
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

export const modulesBelow = (module: Module): Module[] => [
  ...importsOf(module),
  ...mountsOf(module).map((mount) => mount.module),
]

/** Every module that `root` leads to, each after those it leads to. Global ones come first, as any may need them. */
export function modulesOf(root: Module): Module[] {
  const globals = dependenciesFirst([root], modulesBelow).filter((module) => module.global && module !== root)
  return dependenciesFirst([...globals, root], modulesBelow)
}

/** How many more modules and routes may be served than are declared. Mounts of mounts multiply both. */
const MOST_REPEATED = 50_000
const DEEPEST_MOUNT = 1500
/** An import costs far less than a place does. */
const IMPORTS_PER_PLACE = 20

/**
 * Lays out where each module is served. Imports sit side by side under the root or mounted module that reaches
 * them first: nesting them under their importers would make one module's hooks depend on the order of imports.
 */
export function layOut(
  module: Module,
  routeCounts: ReadonlyMap<Module, number>,
  refuse: (fault: ScopesError) => void,
): Layout {
  const root = new Served(module, '', undefined, false)
  const winners = new Map<Module, Map<string, Served>>()
  const lost: Layout['lost'][number][] = []
  let room = [...routeCounts.values()].reduce((sum, count) => sum + 2 + count, MOST_REPEATED)
  let beyondLimit: Served | undefined

  const claim = (place: Served): boolean => {
    const winner = obtain(
      obtain(winners, place.module, () => new Map()),
      place.fullPrefix,
      () => place,
    )
    room -= 1 + (winner === place ? (routeCounts.get(place.module) ?? 0) : 0)
    if (room < 0 || place.depth > DEEPEST_MOUNT) beyondLimit ??= place
    if (winner === place) place.parent?.children.push(place)
    else lost.push({ place, winner })
    return winner === place
  }
  const mountBelow = (parent: Served, isServed: (module: Module) => boolean): void => {
    const mounted = mountsOf(parent.module).map((mount) => new Served(mount.module, mount.prefix, parent, false))
    for (const place of mounted.filter(claim)) if (beyondLimit === undefined) fill(place, isServed)
  }
  const fill = (host: Served, isServedAbove: (module: Module) => boolean): void => {
    const imported = dependenciesFirst([host.module], (next) =>
      servedImportsOf(next).filter((one) => !isServedAbove(one)),
    )
    room -= imported.length / IMPORTS_PER_PLACE
    const here = new Set(imported)
    const isServed = (one: Module): boolean => here.has(one) || isServedAbove(one)
    const siblings = imported
      .filter(
        (one) => one !== host.module && (one.setup !== undefined || one.controllers.length + one.routes.length > 0),
      )
      .map((one) => new Served(one, '', host, true))
    for (const place of [...siblings.filter(claim), host]) mountBelow(place, isServed)
  }
  fill(root, () => false)

  if (beyondLimit === undefined) return { root, places: [...reachable([root], (place) => place.children)], lost }
  const limit = room < 0 ? `${MOST_REPEATED} repeated modules and routes` : `${DEEPEST_MOUNT} levels`
  refuse(
    tooManyMounts(
      limit,
      beyondLimit.under.map((home): PathStep => ({ name: home.name, lifetime: 'module', home })),
    ),
  )
  root.children.length = 0
  return { root, places: [root], lost: [] }
}
