import { APP, LOGGER, REQUEST, SCOPE, SIGNAL } from '../declare/built-ins.js'
import { type Key, nameOf } from '../declare/keys.js'
import { noApp, notSupplied } from '../errors/running.js'
import type { Build, Deferred, Op } from '../graph/node.js'
import { enclosing } from '../scope/keyed.js'
import { outermostUnit, type ScopeState } from '../scope/state.js'
import type { Getter } from './contracts.js'

function supplied(scope: ScopeState, key: Key, optional: boolean): unknown {
  for (let next: ScopeState | undefined = scope; next !== undefined; next = next.parent) {
    for (let given = next.supplied; given !== undefined; given = given.next) if (given.key === key) return given.value
  }
  if (optional) return undefined
  throw notSupplied(nameOf(key))
}

function builtIn(key: Key, optional: boolean): Getter {
  if (key === LOGGER) return (scope) => scope.logger
  if (key === SCOPE) return (scope) => scope.unit
  if (key === SIGNAL) return (scope) => outermostUnit(scope)?.ensureDetails().signal
  if (key === REQUEST) return (scope) => scope.unit?.host?.request ?? supplied(scope, key, optional)
  if (key !== APP) return (scope) => scope.unit?.host?.reply ?? supplied(scope, key, optional)
  return ({ view }) => {
    if (view.runtime.app === undefined && !optional) throw noApp()
    return view.runtime.app
  }
}

/** The getter of a node that has no dependencies and builds nothing. */
export function leafGetter(op: Exclude<Op, Build | Deferred | { type: 'alias' }>): Getter {
  switch (op.type) {
    case 'constant':
      return () => op.value
    case 'supplied':
      return (scope) => supplied(scope, op.key, op.optional)
    case 'builtIn':
      return builtIn(op.key, op.optional)
    case 'scopeKey':
      return (scope) => enclosing(scope, op.kind).details?.lease?.key
    case 'argument':
      return (_scope, frame) => frame?.args[op.index]
  }
}
