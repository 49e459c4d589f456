import { setImmediate as nextTurn } from 'node:timers/promises'
import { aborted, logs } from '../errors/running.js'
import { endAndLog } from '../scope/disposal.js'
import { type ScopeState, workOf } from '../scope/state.js'
import { Deadline, GRACE } from './deadline.js'

export const isUnfinished = (scope: ScopeState): boolean => scope.open || scope.ending !== undefined

/** Stops anything from waiting for a scope whose disposer hangs. */
function giveUpOn(scope: ScopeState): void {
  scope.ending = undefined
}

/**
 * Waits until `running` lists no scope and `busy` is false. At the deadline it aborts the signals of what is left,
 * gives the work one turn of the event loop to react, and ends the scopes, which it then returns.
 */
export async function drain(
  root: ScopeState,
  deadline: Deadline,
  running: (scope: ScopeState) => boolean,
  busy: () => boolean = () => false,
): Promise<ScopeState[]> {
  const left = (): ScopeState[] => root.children.filter((scope) => running(scope) && isUnfinished(scope))
  if (await deadline.until(() => !busy() && left().length === 0)) return []

  const scopes = left()
  root.logger.warn({ scopes: scopes.length }, logs.closeTimeout(deadline.milliseconds))
  for (const scope of scopes) {
    const reason = aborted('closing')
    if (scope.open) workOf(scope).noteError(reason)
    scope.ensureDetails().abort(reason)
  }
  await nextTurn()
  if (!(await new Deadline(GRACE).allows(Promise.all(scopes.map(endAndLog))))) scopes.forEach(giveUpOn)
  return scopes
}
