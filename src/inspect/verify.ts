import type { Module } from '../declare/module.js'
import { type Description, describe } from '../graph/describe/describe.js'
import { checkStrictness, type GraphOptions, unknownOptions } from '../graph/options.js'
import { Plan } from '../graph/plan.js'

/**
 * Checks a module's wiring without constructing anything. It gives the description, or throws the boot report. It does
 * not run `setup`, so it does not see `injected` handlers.
 * @example const { warnings } = verifyModule(shop, { settings: { DATABASE_URL: 'postgres://localhost/shop' } })
 */
export function verifyModule(module: Module, options: GraphOptions = {}): Description {
  // Any other value counts as true or false, as it always has here.
  const isVersion = /^\d+\.\d/.test(String(options.strict))
  if (isVersion) checkStrictness(options.strict)
  const plan = new Plan(module, options)
  plan.warn(unknownOptions(options))
  plan.seal([], isVersion ? options.strict : Boolean(options.strict))
  return describe(plan)
}
