import { type Failure, logs } from '../../errors/running.js'
import { workLogs } from '../../errors/work.js'
import { isThenable } from '../../util/promises.js'
import { disposerFailed, publish } from '../diagnostics.js'
import { CallbackErrors } from '../instance.js'
import { type ScopeState, type TrackedInstance, withTimeout, workOf } from '../state.js'
import { findWork, followersOf, isUnknown } from './status.js'

export function errorOf({ work, parent }: ScopeState): unknown {
  return work?.error ?? (parent?.unit !== undefined && !parent.open ? errorOf(parent) : undefined)
}

export function failuresOf({ cleanup: { name }, owner }: TrackedInstance, thrown: unknown): Failure[] {
  return (thrown instanceof CallbackErrors ? thrown.errors : [thrown]).map((error: unknown) => {
    if (disposerFailed.hasSubscribers) publish(disposerFailed, owner, { error, service: name })
    return { name, error }
  })
}

/** Whether one of the scope's own instances would have to be rolled back. */
export function hasUndoable(scope: ScopeState): boolean {
  if (scope.work === undefined) return false
  for (let instance = scope.tracked; instance !== undefined; instance = instance.older) {
    if (instance.isUndoable) return true
  }
  return false
}

export function needsRollback(scope: ScopeState): boolean {
  if (hasUndoable(scope) || scope.details?.persisted?.needsRevert) return true
  return scope.newestChild !== undefined && followersOf(scope).some(needsRollback)
}

/** Rolls back the scope's own instances, newest first, and gives what failed. */
export async function rollBackOwn(scope: ScopeState, reason: unknown): Promise<Failure[]> {
  const failures: Failure[] = []
  const unknown = findWork(scope, isUnknown)
  for (let instance = scope.tracked; instance !== undefined; instance = instance.older) {
    if (!instance.isUndoable) continue
    const { name } = instance.cleanup
    if (unknown !== undefined && !instance.stores && instance.isDue) {
      // Stored rows may refer to what it would delete.
      instance.lost()
      unknown.notes.undone.add(workLogs.rollbackOf(name))
      continue
    }
    workOf(scope).rolledBack()
    try {
      const result = instance.rollBack(reason)
      if (isThenable(result)) await withTimeout(scope, name, result)
    } catch (error) {
      failures.push(...failuresOf(instance, error))
    }
  }
  await scope.details?.persisted?.revert()
  return failures
}

/** Runs `act` once no commit or rollback of the scope is running, and lets none start until it is over. */
export async function whenFree(scope: ScopeState, act: () => Promise<void>): Promise<void> {
  const work = workOf(scope)
  const locked = work.lock()
  if (locked !== undefined) await locked
  await act().finally(() => work.unlock())
}

/** Rolls back ahead of the scope's end. Failures are logged. */
export function rollBack(scope: ScopeState, reason: unknown = errorOf(scope)): Promise<void> {
  return whenFree(scope, async () => {
    for (const follower of followersOf(scope).filter(needsRollback)) await rollBack(follower, reason)
    for (const { name, error } of await rollBackOwn(scope, reason)) {
      scope.logger.error({ err: error, service: name }, logs.rollback)
    }
  })
}
