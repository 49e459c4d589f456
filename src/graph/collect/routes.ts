import { type Class, isClass, isKey, nameOf } from '../../declare/keys.js'
import type { Module, Route } from '../../declare/module.js'
import { nestLeftover } from '../../errors/nestjs.js'
import { obtain } from '../../util/collections.js'
import { droppedGuards } from '../check/dropped-guards.js'
import { leftOnController } from '../check/nestjs.js'
import type { Problems } from '../check/problems.js'
import { ignoredOptions } from '../check/route-options.js'
import type { BindingLookup } from '../link/binding-lookup.js'
import { stepIn } from '../node.js'
import { type RouteGroup, routesOf } from './controllers.js'
import { checkMethod, type Handled, withParameters } from './handlers.js'
import type { Provider } from './provider.js'

/** The binding that makes the instance, behind any aliases. */
function makerOf(lookup: BindingLookup, module: Module, controller: Class): Provider | undefined {
  const passed = new Set<Provider>()
  let [found] = lookup.choose(controller, undefined, { module, consumer: undefined, ancestors: [] })
  while (found?.data.source.type === 'alias' && isKey(found.data.source.target) && !passed.has(found)) {
    passed.add(found)
    found = lookup.choose(found.data.source.target, undefined, {
      module: found.module,
      consumer: undefined,
      ancestors: [],
    })[0]
  }
  return found
}

/** Each module's routes, checked. Their controllers are bound, and their handlers made known to `lookup`. */
export function collectRoutes(
  modules: readonly Module[],
  lookup: BindingLookup,
  problems: Problems,
): Map<Module, readonly RouteGroup[]> {
  const declared = new Map(modules.map((module) => [module, routesOf(module, problems)]))
  const handlersOf = (type: Class): Set<PropertyKey> => obtain(lookup.handlers, type, () => new Set())
  const controllers = new Map<Class, Module>()
  for (const [module, groups] of declared) {
    const routes = groups.flatMap((group) => group.routes)
    for (const type of new Set(routes.map((route) => route.controller))) lookup.addController(module, type)
    for (const type of module.controllers) if (isClass(type)) controllers.set(type, module)
  }

  const configured = new Map<Class, Set<PropertyKey>>()
  const checked = (handled: Handled): Route | [] => {
    const { route, provider, module } = handled
    for (const type of [route.controller, provider?.class ?? route.controller]) {
      handlersOf(type).add(route.handler)
      controllers.set(type, module)
      for (const key of Reflect.ownKeys({ ...route.options.config })) obtain(configured, type, () => new Set()).add(key)
    }
    if (!checkMethod(handled, problems)) return []
    for (const warning of [...droppedGuards(handled), ...ignoredOptions(handled)]) problems.warnings.add(warning)
    return withParameters(handled, problems)
  }
  for (const [module, groups] of declared) {
    const complete = groups.map(({ prefix, routes }) => ({
      prefix,
      routes: routes.flatMap((route) =>
        checked({ route, module, provider: makerOf(lookup, module, route.controller) }),
      ),
    }))
    declared.set(module, complete)
  }

  for (const [type, module] of controllers) {
    for (const { kind, subject } of leftOnController(type, handlersOf(type), configured.get(type))) {
      problems.warnings.add(nestLeftover(kind, subject, [stepIn(module, nameOf(type), 'controller')]))
    }
  }
  return declared
}
