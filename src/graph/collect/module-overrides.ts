import { Module, Mount, ServicesOnly, servicesOf } from '../../declare/module.js'
import { copyLocation } from '../../errors/locations.js'
import { invalidOption, unusedOverride } from '../../errors/wiring.js'
import { components } from '../../util/collections.js'
import type { Problems } from '../check/problems.js'
import type { GraphOptions } from '../options.js'
import { modulesBelow } from './layout.js'

type Overrides = NonNullable<GraphOptions['moduleOverrides']>

const isPair = (pair: unknown): boolean =>
  Array.isArray(pair) && (pair[0] instanceof Module || typeof pair[0] === 'string') && pair[1] instanceof Module

function copyOf(module: Module, current: (module: Module) => Module, global: boolean): Module {
  const swap = <T>(entry: T): T => {
    if (entry instanceof Mount) return new Mount(entry.prefix, swap(entry.module)) as T
    if (entry instanceof ServicesOnly) return servicesOf(current(ServicesOnly.unwrap(entry))) as T
    return entry instanceof Module ? (current(entry) as T) : entry
  }
  const { imports, exports, routes } = module
  const copy = new Module({
    ...module,
    global,
    imports: imports.map(swap),
    exports: exports.map(swap),
    routes: routes.map(swap),
  })
  copyLocation(module, copy)
  return copy
}

/**
 * For each module that `root` leads to: the one that takes its place. Modules are immutable, so each that leads to an
 * overridden one is copied.
 */
export function overrideModules(root: Module, overrides: Overrides, problems: Problems): Map<Module, Module> {
  if (!Array.isArray(overrides) || !overrides.every(isPair)) {
    throw invalidOption('moduleOverrides', 'a list of pairs: [a module or its name, the module to use in its place]')
  }
  const current = new Map<Module, Module>()
  if (overrides.length === 0) return current
  const pairs: Overrides = overrides
  const standIns = new Set(pairs.map(([, standIn]) => standIn))
  const matches = (target: Module | string, module: Module): boolean =>
    target === module || (target === module.name && !standIns.has(module))
  const standInFor = (module: Module): Module | undefined => pairs.findLast(([target]) => matches(target, module))?.[1]
  const below = (module: Module): Module[] => {
    const standIn = standInFor(module)
    return standIn === undefined || standIn === module ? modulesBelow(module) : [standIn]
  }
  const currentOf = (module: Module): Module => current.get(module) ?? module

  const order = components([root], below)
  if (order.some((component) => component.length > 1)) {
    throw invalidOption('A module in moduleOverrides', 'one that does not lead to the module that it replaces')
  }
  const modules = order.flat()
  const globals = new Set(modules.filter((module) => module.global).map((module) => standInFor(module) ?? module))
  for (const module of modules) {
    const standIn = standInFor(module) ?? module
    const global = module.global || globals.has(module)
    const isChanged = global !== module.global || below(module).some((one) => currentOf(one) !== one)
    if (standIn !== module) current.set(module, currentOf(standIn))
    else if (isChanged) current.set(module, copyOf(module, currentOf, global))
  }
  for (const [target] of pairs) {
    const name = typeof target === 'string' ? target : target.name
    if (!modules.some((module) => matches(target, module))) {
      problems.add(unusedOverride({ name: `module ${name}`, lifetime: 'override' }, 'module'))
    }
  }
  return current
}
