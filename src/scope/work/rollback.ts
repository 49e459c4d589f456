import { type Failure, logs, rolledBack } from '../../errors/running.js'
import { ignore } from '../../util/promises.js'
import { disposerFailed, publish } from '../diagnostics.js'
import type { ScopeState, TrackedInstance } from '../state.js'
import { followersOf, refuse } from './commit.js'

export function errorOf({ details, parent }: ScopeState): unknown {
  return details?.error ?? (parent?.unit !== undefined && !parent.open ? errorOf(parent) : undefined)
}

export function failureOf({ cleanup, owner }: TrackedInstance, error: unknown): Failure {
  if (disposerFailed.hasSubscribers) publish(disposerFailed, owner, { error, service: cleanup.name })
  return { name: cleanup.name, error }
}

export const isUndoable = ({ work, cleanup }: TrackedInstance): boolean =>
  (work === 'due' || work === 'unfinished') && cleanup.onRollback !== undefined

/** Runs one instance's `onRollback`, which must be undoable. */
export function undo(tracked: TrackedInstance, reason: unknown): unknown {
  tracked.work = 'undone'
  tracked.owner.undoable--
  return tracked.cleanup.onRollback?.(tracked.value, reason)
}

export function needsRollback(scope: ScopeState): boolean {
  if (scope.undoable > 0 || scope.details?.persisted?.needsRevert) return true
  return scope.newestChild !== undefined && followersOf(scope).some(needsRollback)
}

/** Rolls back the scope's own instances, newest first, and gives what failed. */
export async function rollBackOwn(scope: ScopeState, reason: unknown): Promise<Failure[]> {
  const failures: Failure[] = []
  // Were a later commit to go ahead, it would pass for the whole of the work.
  if (scope.undoable > 0) scope.ensureDetails().refusal ??= { reason: reason ?? rolledBack(), byHand: false }
  for (let tracked = scope.tracked; tracked !== undefined; tracked = tracked.previous) {
    try {
      if (isUndoable(tracked)) await undo(tracked, reason)
    } catch (error) {
      failures.push(failureOf(tracked, error))
    }
  }
  await scope.details?.persisted?.revert()
  return failures
}

/** Runs `work` once the scope is not busy, and keeps it busy until that is over. `work` must not reject. */
export function whenFree(scope: ScopeState, work: () => Promise<void>): Promise<void> {
  const run = async (): Promise<void> => {
    while (scope.busy !== undefined) await scope.busy.catch(ignore)
    scope.busy = work().then(() => {
      scope.busy = undefined
    })
    await scope.busy
  }
  return run()
}

/** Rolls back ahead of the scope's end. Failures are logged. */
export function rollBack(scope: ScopeState, reason: unknown = errorOf(scope)): Promise<void> {
  return whenFree(scope, async () => {
    for (const follower of followersOf(scope).filter(needsRollback)) {
      await rollBack(follower, reason)
      refuse(follower, reason ?? rolledBack(), false)
    }
    for (const { name, error } of await rollBackOwn(scope, reason)) {
      scope.logger.error({ err: error, service: name }, logs.rollback)
    }
  })
}
