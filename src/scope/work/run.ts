// Runs the work of a job or a unit in a scope of its own.
import { logs } from '../../errors/running.js'
import { dispose, endAndLog } from '../disposal.js'
import { callIn, type ScopeState, workOf } from '../state.js'
import { backgroundOf, hasBackground, holdFor } from './background.js'
import { commit, REJECTING, settleSuccess } from './commit.js'
import { isUncommitted } from './status.js'

/** Runs `fn`, and commits its work unless it throws or calls `fail()`. */
function perform<T>(scope: ScopeState, fn: (scope: ScopeState) => T): Promise<Awaited<T>> {
  const commitAfter = async (): Promise<Awaited<T>> => {
    const work = workOf(scope)
    try {
      const result = await fn(scope)
      if (work.isRefused) return result
      work.commitStarted()
      const committing = isUncommitted(scope) || work.isBusy ? commit(scope, REJECTING) : undefined
      if (committing !== undefined) await committing
      work.accepted(false)
      return result
    } catch (error) {
      work.threw(error)
      work.refused()
      throw error
    }
  }
  return callIn(scope.view.runtime, { scope }, commitAfter, undefined, []) as Promise<Awaited<T>>
}

async function finishBackground(scope: ScopeState): Promise<void> {
  await backgroundOf(scope)
  const work = workOf(scope)
  if (!scope.open || !isUncommitted(scope) || !work.isSucceeded) return
  settleSuccess(scope)
  await backgroundOf(scope)
}

/** Runs a job in its new scope, and settles when that has been disposed. */
export async function runJob<T>(scope: ScopeState, fn: (scope: ScopeState) => T): Promise<Awaited<T>> {
  let result: Awaited<T>
  try {
    result = await perform(scope, fn)
  } catch (error) {
    // The work's own error is the one that the caller must see.
    await dispose(scope)?.catch((failure: unknown) => scope.logger.error({ err: failure }, logs.disposal))
    throw error
  }
  if (isUncommitted(scope) || hasBackground(scope)) await finishBackground(scope)
  await dispose(scope)
  return result
}

/**
 * Runs a unit of work in its new scope. Its caller answers a client, so the promise does not wait for background work,
 * and a disposer that fails does not turn stored work into an error.
 */
export function runUnit<T>(scope: ScopeState, fn: (scope: ScopeState) => T): Promise<Awaited<T>> {
  return new Promise((resolve, reject) => {
    const finish = async (settle: () => void): Promise<void> => {
      if (hasBackground(scope)) settle()
      await finishBackground(scope)
      await endAndLog(scope)
      settle()
    }
    const whole = perform(scope, fn).then(
      (result) => finish(() => resolve(result)),
      (error: unknown) => finish(() => reject(error)),
    )
    holdFor(scope.parent as ScopeState, whole)
  })
}
