import type { Module } from '../../declare/module.js'
import type { Provider } from '../collect/provider.js'
import type { PlanNode } from '../node.js'
import { type Context, PLAIN } from './context.js'

/** The place where a dependency is asked for. */
export interface Site {
  readonly module: Module
  readonly context: Context
  /** The node that asks; none for a direct `resolve`. */
  readonly holder: PlanNode | undefined
  /** The service that asked for the holder, where the holder's graph depends on it. */
  readonly outer: Provider | undefined
  readonly position: (() => string) | undefined
  readonly optional: boolean
  readonly fresh: boolean
}

export function siteIn(module: Module, holder?: PlanNode): Site {
  return { module, context: PLAIN, holder, outer: undefined, position: undefined, optional: false, fresh: false }
}

/** The service that a site's dependencies are for. An alias asks on behalf of its own consumer. */
export const consumerAt = ({ holder, outer }: Site): Provider | undefined =>
  holder?.op.type === 'alias' ? outer : holder?.provider
