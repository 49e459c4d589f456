// The method behind a route: whether it exists, and what fills its parameters.
import 'reflect-metadata'
import { annotationsOf } from '../../declare/annotations.js'
import { type Dependency, value } from '../../declare/dependencies.js'
import { type Class, lineage, nameOf } from '../../declare/keys.js'
import { type Module, Route } from '../../declare/module.js'
import {
  filledTwice,
  noRoomForRequest,
  probablyNoMethod,
  takesNoRequest,
  unfilledParameter,
} from '../../errors/route-warnings.js'
import { misuse } from '../../errors/wiring.js'
import type { Problems } from '../check/problems.js'
import { stepIn } from '../node.js'
import { lengthOfField, mayAssignField } from './class-syntax.js'
import type { Provider } from './provider.js'

/** A handler's own dependencies follow `request` and `reply`. */
export const FIRST_INJECTED = 2

/** A route, and the binding that makes its controller. */
export interface Handled {
  readonly route: Route
  readonly module: Module
  readonly provider: Provider | undefined
}

export const handlerName = ({ controller, handler }: Route): string => `${nameOf(controller)}.${String(handler)}`

/** Nothing for a field or an accessor, which no prototype gives without an instance. */
export function methodOf(type: Class, name: PropertyKey): ((...args: never) => unknown) | undefined {
  for (let next = type.prototype as object | null; next !== null; next = Object.getPrototypeOf(next)) {
    const method: unknown = Object.getOwnPropertyDescriptor(next, name)?.value
    if (typeof method === 'function') return method as (...args: never) => unknown
  }
  return undefined
}

/** How many parameters a handler has before the first with a default; 0 if that cannot be told. */
const lengthOf = (type: Class, name: string | symbol): number =>
  methodOf(type, name)?.length ??
  lineage(type)
    .map((one) => lengthOfField(one, String(name)))
    .find((length) => length !== undefined) ??
  0

/** The class that is constructed and the one that the route names, each with those that it extends. */
export const classesOf = ({ route, provider }: Handled): Class[] => [
  ...new Set([...(provider?.class ? lineage(provider.class) : []), ...lineage(route.controller)]),
]

/** Where a handler declares something else in the place of `request` or `reply`, which are emitted as `Object`. */
function misplacedParameters(handled: Handled): { position: number; type: Class }[] {
  const { handler } = handled.route
  const owner = classesOf(handled).find((type) => Object.hasOwn(type.prototype ?? {}, handler))
  // NestJS's parameter decorators have a warning of their own.
  if (owner === undefined || Reflect.hasOwnMetadata('__routeArguments__', owner, handler)) return []
  const types: unknown[] = Reflect.getOwnMetadata('design:paramtypes', owner.prototype as object, handler) ?? []
  return types
    .slice(0, FIRST_INJECTED)
    .flatMap((type, position) =>
      typeof type === 'function' && type !== Object && type !== Function ? { position, type: type as Class } : [],
    )
}

/** False if the route cannot be served. */
export function checkMethod(handled: Handled, problems: Problems): boolean {
  const { route, module, provider } = handled
  const { controller, handler } = route
  const made = provider?.class
  if (handler in ((made ?? controller).prototype as object)) return true
  const records = (type: Class | undefined) => (type ? lineage(type) : []).flatMap((one) => annotationsOf(one) ?? [])
  const isDecorated = (type: Class | undefined): boolean =>
    records(type).some(({ routes }) => routes.some((one) => one.handler === handler))
  const members = [...records(made).flatMap((record) => record.members), ...(provider?.data.members ?? [])]
  if (isDecorated(made) || members.some(({ name }) => name === handler)) return true

  const word = new RegExp(`\\b${String(handler).replace(/\W/g, '\\$&')}\\b`)
  const isMentioned = classesOf(handled).some((type) => word.test(String(type)))
  if (!isMentioned && !isDecorated(controller) && !(handler in (controller.prototype as object))) {
    problems.add(misuse('noMethod', [stepIn(module, handlerName(route), 'controller')]))
    return false
  }
  // A factory, or a callback, may give an instance any method.
  if (made === undefined || provider?.data.onCreate.length) return true
  if (!lineage(made).some((type) => mayAssignField(type, String(handler)))) {
    problems.warnings.add(probablyNoMethod(nameOf(made), String(handler), module))
  }
  return true
}

/** The route, with what `@Inject` names on its method and its parameters as the option `inject`. */
export function withParameters(handled: Handled, problems: Problems): Route {
  const { route, module, provider } = handled
  const { controller, handler, options } = route
  if (options.inject !== undefined && !Array.isArray(options.inject)) return route
  const records = classesOf(handled).flatMap((type) => annotationsOf(type) ?? [])
  const onMethod = records.flatMap(({ members }) => members).find(({ name, call }) => call && name === handler)
  const onParameters = records.map((record) => record.methodParameters?.get(handler)).find(Boolean)

  const listed: readonly Dependency[] = options.inject ?? onMethod?.deps ?? []
  const filled = new Map(listed.map((dependency, index) => [FIRST_INJECTED + index, dependency]))
  for (const [position, dependency] of onParameters ?? []) {
    if (filled.has(position) && filled.get(position) !== dependency) {
      problems.add(filledTwice(handlerName(route), position, module))
    }
    filled.set(position, dependency)
  }

  const end = Math.max(FIRST_INJECTED + listed.length, ...[...filled.keys()].map((position) => position + 1))
  const taken = lengthOf(provider?.class ?? controller, handler)
  for (let position = FIRST_INJECTED; position < taken; position++) {
    if (!filled.has(position)) problems.warnings.add(unfilledParameter(handlerName(route), position, module))
  }
  const [misplaced] = misplacedParameters(handled)
  if (misplaced !== undefined) {
    problems.warnings.add(takesNoRequest(handlerName(route), misplaced.position, nameOf(misplaced.type), module))
  } else if (listed.length > 0 && taken > 0 && taken <= FIRST_INJECTED) {
    problems.warnings.add(noRoomForRequest(handlerName(route), module))
  }
  if (onMethod === undefined && onParameters === undefined) return route
  const inject = Array.from({ length: end - FIRST_INJECTED }, (_, index) =>
    filled.has(FIRST_INJECTED + index) ? (filled.get(FIRST_INJECTED + index) as Dependency) : value(undefined),
  )
  return new Route(route.method, route.path, controller, handler, { ...options, inject })
}
