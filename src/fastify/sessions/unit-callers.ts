// A unit of work may start another from `request.scope`, and await it. The scopes then stand side by side, and only the
// asynchronous context shows that one must not wait for the other.
import { AsyncLocalStorage } from 'node:async_hooks'
import type { ScopeState } from '../../scope/state.js'

const running = new AsyncLocalStorage<ScopeState>()
const callers = new WeakMap<ScopeState, readonly ScopeState[]>()

/** Call where a unit is started. Gives its function, made to note the units that have led to it. */
export function trackCallers<T>(work: (scope: ScopeState) => T): (scope: ScopeState) => T {
  const caller = running.getStore()
  return (scope) => {
    if (caller !== undefined) {
      const stillOpen = [caller, ...(callers.get(caller) ?? [])].filter(({ open }) => open)
      callers.set(scope, stillOpen)
    }
    return running.run(scope, work, scope)
  }
}

export function isNestedIn(inner: ScopeState, outer: ScopeState): boolean {
  for (let next = inner.parent; next !== undefined; next = next.parent) if (next === outer) return true
  return false
}

export const isStartedBy = (inner: ScopeState, outer: ScopeState): boolean =>
  isNestedIn(inner, outer) || callers.get(inner)?.includes(outer) === true
