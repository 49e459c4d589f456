import type { Module } from '../declare/module.js'
import { type Description, describe } from '../graph/describe/describe.js'
import { type GraphOptions, unknownOptions } from '../graph/options.js'
import { Plan } from '../graph/plan.js'

/** Checks a module's wiring without constructing anything. It throws the boot report, or gives the description. */
export function verifyModule(module: Module, options: GraphOptions = {}): Description {
  const plan = new Plan(module, options)
  plan.warn(unknownOptions(options))
  plan.seal()
  return describe(plan)
}
