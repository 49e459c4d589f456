import { logs } from '../../errors/running.js'
import { DONE } from '../../util/promises.js'
import { callIn, ownHost, type ScopeState, workOf } from '../state.js'
import { holdFor } from './background.js'
import { findWork, hasSucceeded, isFailed, uncommittedNames } from './status.js'

function start(scope: ScopeState, fn: () => unknown): void {
  const work = DONE.then(() => callIn(scope.view.runtime, { scope }, fn, undefined, []))
  holdFor(
    scope,
    work.catch((error: unknown) => scope.logger.error({ err: error }, logs.afterCommit)),
  )
}

/** Starts the `afterCommit` callbacks of a request, job or unit, in the order given, just after the running code. */
export function startAfterCommit(unit: ScopeState): void {
  const work = workOf(unit)
  const callbacks = work.takeCallbacks()
  if (callbacks.length === 0) return
  if (!unit.open) return void unit.logger.error(logs.afterCommitDropped)
  for (const callback of callbacks) {
    const { fn, scope } = callback
    // A nested scope may have work of its own, which the callback stands on too.
    if (findWork(scope, (nested) => nested !== work && isFailed(nested))) continue
    if (findWork(scope, (nested) => nested !== work && nested.hasDue)) work.addCallback(callback)
    else start(scope.open ? scope : unit, fn)
  }
}

/** Starts the callbacks if the work has succeeded already, and has made nothing since that is uncommitted. */
export function startIfSucceeded(unit: ScopeState): boolean {
  const work = workOf(unit)
  const isOver = hasSucceeded(unit) && !work.isBusy && uncommittedNames(unit).length === 0
  if (isOver) startAfterCommit(unit)
  return isOver
}

/** `scope.afterCommit()`. The callback waits for the request, job or unit, whichever scope inside that it is given to. */
export function addAfterCommit(scope: ScopeState, fn: () => unknown): void {
  const { unit = scope } = scope
  workOf(unit).addCallback({ fn, scope })
  if (!startIfSucceeded(unit)) ownHost(unit)?.workEnlisted()
}
