import { setMaxListeners } from 'node:events'
import { invalidOption } from '../../errors/wiring.js'
import { invalidDelay } from '../../errors/work.js'
import { ignore, LONGEST_TIMER } from '../../util/promises.js'
import { endAndLog } from '../disposal.js'
import type { RunOptions } from '../scope.js'
import { outermostUnit, type ScopeState, workOf } from '../state.js'
import { backgroundOf, holdFor } from './background.js'
import { findWork } from './status.js'

type Retry = NonNullable<RunOptions['retry']>

export function checkRun(fn: unknown, options: RunOptions | undefined): void {
  if (typeof fn !== 'function') throw invalidOption('The argument of runInScope()', 'a function')
  if (typeof (options?.retry ?? fn) !== 'function') throw invalidOption('The option retry', 'a function')
}

/** Waits, but no longer than until one of the signals aborts. */
function wait(milliseconds: number, signals: readonly AbortSignal[]): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer)
      for (const signal of signals) signal.removeEventListener('abort', end)
      resolve()
    }
    const timer = setTimeout(end, Math.min(milliseconds, LONGEST_TIMER))
    // Any number of jobs or units may be waiting.
    setMaxListeners(0, ...signals)
    for (const signal of signals) signal.addEventListener('abort', end)
  })
}

async function attempts<T>(open: () => ScopeState, run: (scope: ScopeState) => Promise<T>, retry: Retry): Promise<T> {
  let scope = open()
  const parent = scope.parent as ScopeState
  const outer = outermostUnit(parent)
  const signals = [scope.view.runtime.closing.signal, ...(outer ? [outer.ensureDetails().signal] : [])]
  // A unit that starts after fail() is independent of it, but a second attempt does not count as such a start.
  const refusal = (): unknown => findWork(parent, (work) => work.refusal !== undefined)
  const refusedAtStart = refusal()
  const isCalledOff = (): boolean =>
    signals.some(({ aborted }) => aborted) || !parent.open || refusal() !== refusedAtStart

  for (let attempt = 1; ; attempt++) {
    try {
      return await run(scope)
    } catch (error) {
      const work = workOf(scope)
      const isFinal = (): boolean => error !== work.thrown || work.isUnknown || work.hasStored || isCalledOff()
      const delay = isFinal() ? false : retry(error, attempt)
      if (delay === false) throw error
      if (typeof delay !== 'number' || !(delay >= 0)) throw invalidDelay(error)
      await backgroundOf(scope)
      await endAndLog(scope)
      if (isFinal()) throw error
      // The next scope opens before the wait, so that `idle()` and closing know that the work is not over.
      scope = open()
      await wait(delay, signals)
      if (!isCalledOff() && scope.open) continue
      await endAndLog(scope)
      throw error
    }
  }
}

/** Runs work in a new scope and, for as long as `retry` says and that is safe, again in another. */
export function withRetry<T>(
  open: () => ScopeState,
  run: (scope: ScopeState) => Promise<T>,
  retry: Retry,
  holder?: ScopeState,
): Promise<T> {
  const result = attempts(open, run, retry)
  if (holder !== undefined) holdFor(holder, result.then(ignore, ignore))
  return result
}
