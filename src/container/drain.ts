import { setImmediate as nextTurn } from 'node:timers/promises'
import { aborted, logs } from '../errors/running.js'
import { endAndLog } from '../scope/disposal.js'
import type { ScopeState } from '../scope/state.js'
import { Deadline } from './deadline.js'

/** How long disposers get once the deadline has passed. */
const GRACE = 1000

/** Stops anything from waiting for a scope whose disposer hangs. */
function giveUpOn(scope: ScopeState): void {
  scope.more.ending = undefined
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
  const left = (): ScopeState[] =>
    root.children.filter((scope) => running(scope) && (scope.open || scope.extras?.ending))
  if (await deadline.until(() => !busy() && left().length === 0)) return []

  const scopes = left()
  root.logger.warn({ scopes: scopes.length }, logs.closeTimeout(deadline.milliseconds))
  for (const scope of scopes) {
    const reason = aborted('closing')
    if (scope.open) scope.fail(reason)
    scope.more.abort(reason)
  }
  await nextTurn()
  if (!(await new Deadline(GRACE).allows(Promise.all(scopes.map(endAndLog))))) scopes.forEach(giveUpOn)
  return scopes
}
