import { committed, publish } from './diagnostics.js'
import type { Held } from './ownership.js'
import type { ScopeState } from './state.js'

/** Notes that the scope has something to commit. */
export function markUncommitted(scope: ScopeState): void {
  const { more } = scope
  more.uncommitted = true
  if (more.followsParent && scope.parent?.unit !== undefined) markUncommitted(scope.parent)
}

/** Has a finished instance committed with its scope. */
export function enlist(scope: ScopeState, held: Held): void {
  held.commit = 'due'
  markUncommitted(scope)
}

async function commitAll(scope: ScopeState, earlier: Promise<void> | undefined): Promise<void> {
  const { more } = scope
  more.commitsRunning++
  try {
    if (earlier !== undefined) await earlier
    if (more.prelude !== undefined) await more.prelude.prepare()
    if (scope.newestChild !== undefined) {
      for (const child of scope.children) if (child.open && child.extras?.followsParent) await commit(child)
    }
    for (let held = scope.held; held !== undefined; held = held.previous) {
      if (held.commit !== 'due') continue
      await held.cleanup.onCommit?.(held.value)
      held.commit = 'done'
    }
  } catch (error) {
    scope.fail(error)
    await more.prelude?.revert()
    if (committed.hasSubscribers) publish(committed, scope, { error })
    throw error
  } finally {
    more.commitsRunning--
  }
  more.prelude?.confirm()
  if (committed.hasSubscribers) publish(committed, scope)
}

/** Commits what is due. There is no promise if there is nothing to wait for. */
export function commit(scope: ScopeState): Promise<void> | undefined {
  const { extras } = scope
  if (extras === undefined || !extras.uncommitted) return extras?.commit
  if (!scope.open) return Promise.reject(scope.endedError('commit()'))
  // State with a prelude can change again after a commit, so each later commit looks at it again.
  extras.uncommitted = extras.prelude !== undefined
  extras.commit = commitAll(scope, extras.commit)
  return extras.commit
}
