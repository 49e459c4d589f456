import type { Outcome } from '../declare/binding-data.js'
import { disposalFailed, type Failure, logs } from '../errors/running.js'
import { disposerFailed, finished, publish } from './diagnostics.js'
import type { Held } from './ownership.js'
import { NO_SLOTS, type ScopeState } from './state.js'

const NO_FAILURES: readonly Failure[] = []
const UNEVENTFUL: Outcome = Object.freeze({ committed: false, aborted: false, error: undefined })

type Failures = readonly Failure[]

const ignore = (): void => {}

export const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  value !== undefined && value !== null && typeof (value as PromiseLike<unknown>).then === 'function'

function errorOf({ extras, parent }: ScopeState): unknown {
  return extras?.error ?? (parent?.unit !== undefined && !parent.open ? errorOf(parent) : undefined)
}

function destroy(scope: ScopeState, { value, cleanup, disposes, commit }: Held): unknown {
  if (!disposes) return undefined
  if (cleanup.onDestroy !== undefined) {
    if (scope.extras === undefined && scope.unit === scope) return cleanup.onDestroy(value, UNEVENTFUL)
    const aborted = scope.unit?.extras?.clientLeft === true
    return cleanup.onDestroy(value, { committed: commit === 'done', aborted, error: errorOf(scope) })
  }
  const disposable = value as Partial<AsyncDisposable & Disposable> | undefined
  if (typeof disposable?.[Symbol.asyncDispose] === 'function') return disposable[Symbol.asyncDispose]?.()
  return typeof disposable?.[Symbol.dispose] === 'function' ? disposable[Symbol.dispose]?.() : undefined
}

function failure(scope: ScopeState, { cleanup }: Held, error: unknown): Failure {
  if (disposerFailed.hasSubscribers) publish(disposerFailed, scope, { error, service: cleanup.name })
  return { name: cleanup.name, error }
}

function finish(scope: ScopeState): void {
  const { parent, older, newer, extras } = scope
  scope.held = undefined
  if (older !== undefined) older.newer = newer
  if (newer !== undefined) newer.older = older
  else if (parent !== undefined) parent.newestChild = older
  scope.older = undefined
  scope.newer = undefined
  if (extras !== undefined) {
    extras.spill = undefined
    extras.index = undefined
    extras.lease?.closed()
    if (extras.leases !== undefined) for (const lease of extras.leases.toReversed()) lease.release()
  }
  if (finished.hasSubscribers) publish(finished, scope, { error: extras?.error })
}

/** Hears of a scope's failures, if it had any, once the scope has ended. */
type Report = (scope: ScopeState, failures: Failures) => void

/** Disposes newest first, and makes no promise unless a disposer returns one. */
function unwind(scope: ScopeState, earlier: Failures, report: Report): Promise<void> | undefined {
  let failures = earlier
  for (let held = scope.held; held !== undefined; held = held.previous) {
    try {
      const result = destroy(scope, held)
      if (isThenable(result)) return unwindAfter(scope, held, result, failures, report)
    } catch (error) {
      failures = [...failures, failure(scope, held, error)]
    }
  }
  finish(scope)
  return failures.length === 0 ? undefined : new Promise((resolve) => resolve(report(scope, failures)))
}

async function unwindAfter(
  scope: ScopeState,
  first: Held,
  running: unknown,
  earlier: Failures,
  report: Report,
): Promise<void> {
  let failures = earlier
  for (let held: Held | undefined = first; held !== undefined; held = held.previous) {
    try {
      const result = held === first ? running : destroy(scope, held)
      if (isThenable(result)) await result
    } catch (error) {
      failures = [...failures, failure(scope, held, error)]
    }
  }
  finish(scope)
  if (failures.length > 0) report(scope, failures)
}

async function unwindAfterOthers(scope: ScopeState, report: Report): Promise<void> {
  await scope.extras?.commit?.catch(ignore)
  const failures: Failure[] = []
  // A keyed scope opens after the request that first uses it, and must end after it too.
  const children = scope.children.sort((a, b) => Number(a.unit === undefined) - Number(b.unit === undefined))
  for (const child of children) await end(child, (_child, more) => failures.push(...more))
  return unwind(scope, failures, report)
}

/** Ends a scope now, nested scopes first. Only the call that starts it hears of failures; later ones just wait. */
export function end(scope: ScopeState, report: Report): Promise<void> | undefined {
  if (!scope.open) return scope.extras?.ending?.catch(ignore)
  scope.open = false
  scope.slots = NO_SLOTS
  const alone = scope.newestChild === undefined && !scope.extras?.commitsRunning
  const ending = alone ? unwind(scope, NO_FAILURES, report) : unwindAfterOthers(scope, report)
  if (ending !== undefined) scope.more.ending = ending
  return ending
}

function raise(_scope: ScopeState, failures: Failures): never {
  throw disposalFailed(failures)
}

function log(scope: ScopeState, failures: Failures): void {
  for (const { name, error } of failures) scope.logger.error({ err: error, service: name }, logs.disposal)
}

async function disposeAfter(scope: ScopeState, waiting: ReadonlySet<Promise<void>>): Promise<void> {
  while (waiting.size > 0) await Promise.all(waiting)
  return end(scope, raise)
}

/** `scope.dispose()`. There is no promise if it is over already. */
export function dispose(scope: ScopeState): Promise<void> | undefined {
  const waiting = scope.extras?.waiting
  return waiting !== undefined && waiting.size > 0 && scope.open ? disposeAfter(scope, waiting) : end(scope, raise)
}

/** Ends a scope that nobody awaits, logging its failures. */
export const endAndLog = (scope: ScopeState): Promise<void> | undefined => end(scope, log)

/** Disposes an instance that is on no scope's list. */
export function disposeStray(scope: ScopeState, held: Held): void {
  new Promise((resolve) => resolve(destroy(scope, held))).catch((error) => log(scope, [failure(scope, held, error)]))
}
