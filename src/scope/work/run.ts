import { logs } from '../../errors/running.js'
import { invalidOption } from '../../errors/wiring.js'
import { dispose, endAndLog } from '../disposal.js'
import type { Scope } from '../scope.js'
import { callIn, noteError, type ScopeState } from '../state.js'
import { backgroundOf, hasBackground, holdFor } from './background.js'
import { commit, isFailedByHand, settleSuccess } from './commit.js'

export function checkWork(work: unknown): void {
  if (typeof work !== 'function') throw invalidOption('The argument of runInScope()', 'a function')
}

/** Runs the work, and commits it unless it throws or calls `fail()`. */
function perform<T>(scope: ScopeState, work: (scope: Scope) => T): Promise<Awaited<T>> {
  const commitAfter = async (): Promise<Awaited<T>> => {
    try {
      const result = await work(scope)
      if (isFailedByHand(scope)) return result
      await commit(scope)
      scope.ensureDetails().succeeded = true
      return result
    } catch (error) {
      noteError(scope, error)
      throw error
    }
  }
  return callIn(scope.view.runtime, { scope }, commitAfter, undefined, []) as Promise<Awaited<T>>
}

async function finishBackground(scope: ScopeState): Promise<void> {
  await backgroundOf(scope)
  if (!scope.open || !scope.uncommitted || !scope.details?.succeeded || scope.details.error !== undefined) return
  settleSuccess(scope, scope.host?.label ?? 'A job')
  await backgroundOf(scope)
}

/** Runs a job in its new scope, and settles when that has been disposed. */
export async function runJob<T>(scope: ScopeState, work: (scope: Scope) => T): Promise<Awaited<T>> {
  let result: Awaited<T>
  try {
    result = await perform(scope, work)
  } catch (error) {
    // The work's own error is the one that the caller must see.
    await dispose(scope)?.catch((failure: unknown) => scope.logger.error({ err: failure }, logs.disposal))
    throw error
  }
  if (scope.uncommitted || hasBackground(scope)) await finishBackground(scope)
  await dispose(scope)
  return result
}

/**
 * Runs a unit of work in its new scope. Its caller answers a client, so the promise does not wait for background work,
 * and a disposer that fails does not turn stored work into an error.
 */
export function runUnit<T>(scope: ScopeState, work: (scope: Scope) => T): Promise<Awaited<T>> {
  return new Promise((resolve, reject) => {
    const finish = async (settle: () => void): Promise<void> => {
      if (hasBackground(scope)) settle()
      await finishBackground(scope)
      await endAndLog(scope)
      settle()
    }
    const whole = perform(scope, work).then(
      (result) => finish(() => resolve(result)),
      (error: unknown) => finish(() => reject(error)),
    )
    holdFor(scope.parent as ScopeState, whole)
  })
}
