// Fastify passes over a route option that it does not know, and so a guard with a slip in its name never runs.
import { lineage, nameOf } from '../../declare/keys.js'
import { misspeltOption, optionsNotStatic, schemaAsOptions } from '../../errors/route-warnings.js'
import type { ScopesError } from '../../errors/scopes-error.js'
import { distance } from '../../util/distance.js'
import { writesObjectField } from '../collect/class-syntax.js'
import { REQUEST_HOOKS } from '../collect/controllers.js'
import { type Handled, handlerName } from '../collect/handlers.js'

const CHECKED: readonly string[] = [...REQUEST_HOOKS, 'schema', 'config', 'inject', 'errorHandler']
const SCHEMA_PARTS = ['body', 'querystring', 'params', 'headers', 'response']

/** Plugins have options of their own, so only a near miss counts. */
const meantBy = (name: string): string | undefined =>
  CHECKED.includes(name)
    ? undefined
    : CHECKED.find((known) => distance(name.toLowerCase(), known.toLowerCase()) <= (known.length > 7 ? 2 : 1))

export function ignoredOptions(handled: Handled): ScopesError[] {
  const { route, module } = handled
  const misnamed = Object.keys(route.options).flatMap((name) => {
    if (SCHEMA_PARTS.includes(name)) return schemaAsOptions(handlerName(route), name, module)
    const meant = meantBy(name)
    return meant === undefined ? [] : misspeltOption(nameOf(route.controller), name, meant, module)
  })
  const notStatic = lineage(route.controller).filter(
    (type) =>
      !Object.hasOwn(type, 'routeOptions') &&
      (Object.getOwnPropertyDescriptor(type.prototype ?? {}, 'routeOptions')?.get !== undefined ||
        writesObjectField(type, 'routeOptions')),
  )
  return [...misnamed, ...notStatic.map((type) => optionsNotStatic(nameOf(type), module))]
}
