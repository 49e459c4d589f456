import { disposalFailed, type Failure, logs } from '../errors/running.js'
import { commitGivenUp } from '../errors/work.js'
import { ignore, isThenable } from '../util/promises.js'
import { finished, kindOf, publish } from './diagnostics.js'
import {
  callIn,
  type Details,
  NO_SLOTS,
  outermostUnit,
  type ScopeState,
  type TrackedInstance,
  withTimeout,
  workOf,
} from './state.js'
import { backgroundOf, hasBackground } from './work/background.js'
import { errorOf, failuresOf, hasUndoable, rollBackOwn } from './work/rollback.js'
import { catchUpWithAnswer } from './work/status.js'
import { noteLeftOut, reportLeftOut, reportUnknown } from './work/unstored.js'

/** Hears of a scope's failures, if it had any, once the scope has ended. */
type FailureHandler = (scope: ScopeState, failures: readonly Failure[]) => void

/** `error` is that of the construction which the instance was made for, if that has failed. */
export function destroy(instance: TrackedInstance, error: unknown): unknown {
  const { owner } = instance
  const isPlain = owner.details === undefined && owner.parent?.unit === undefined
  const aborted = !isPlain && outermostUnit(owner)?.details?.clientLeft === true
  return instance.dispose(aborted, error ?? (isPlain ? owner.work?.error : errorOf(owner)))
}

function closeDetails(details: Details): void {
  details.spill = undefined
  details.index = undefined
  details.lost = undefined
  details.persisted?.close()
  details.lease?.closed()
  if (details.leases !== undefined) for (const { lease } of details.leases.toReversed()) lease.release()
}

function finish(scope: ScopeState): void {
  const { parent, older, newer, details, work } = scope
  scope.slots = NO_SLOTS
  scope.tracked = undefined
  if (older !== undefined) older.newer = newer
  if (newer !== undefined) newer.older = older
  else if (parent !== undefined) parent.newestChild = older
  scope.older = undefined
  scope.newer = undefined
  if (work !== undefined) {
    if (work.isUnknown) reportUnknown(scope, work)
    work.ended()
  }
  if (details !== undefined) closeDetails(details)
  if (finished.hasSubscribers) publish(finished, scope, { error: work?.error })
}

function withFailure(failures: Failure[] | undefined, instance: TrackedInstance, error: unknown): Failure[] {
  const all = failures ?? []
  all.push(...failuresOf(instance, error))
  return all
}

/** Disposes from `first` back, and makes no promise unless a disposer returns one. */
function unwind(
  scope: ScopeState,
  first: TrackedInstance | undefined,
  earlier: Failure[] | undefined,
  report: FailureHandler,
): Promise<void> | undefined {
  let failures = earlier
  for (let instance = first; instance !== undefined; instance = instance.older) {
    try {
      const result = destroy(instance, undefined)
      if (isThenable(result)) return pause({ instance, failures, report }, result)
    } catch (error) {
      failures = withFailure(failures, instance, error)
    }
  }
  finish(scope)
  return failures?.length ? reportNow(scope, failures, report) : undefined
}

const reportNow = async (scope: ScopeState, failures: Failure[], report: FailureHandler): Promise<void> =>
  report(scope, failures)

/** A disposal that waits for one instance, and then goes on with the older ones. */
interface Paused {
  readonly instance: TrackedInstance
  readonly failures: Failure[] | undefined
  readonly report: FailureHandler
}

function resume(this: Paused): Promise<void> | undefined {
  const { instance } = this
  return unwind(instance.owner, instance.older, this.failures, this.report)
}

function resumeAfterFailure(this: Paused, error: unknown): Promise<void> | undefined {
  return resume.call({ ...this, failures: withFailure(this.failures, this.instance, error) })
}

function pause(paused: Paused, step: PromiseLike<unknown>): Promise<void> {
  const { owner, cleanup } = paused.instance
  return withTimeout(owner, cleanup.name, step).then(resume.bind(paused), resumeAfterFailure.bind(paused))
}

/** Waits for a commit or rollback that is running. If closing will not wait that long, a commit's outcome is unknown. */
async function untilFree(scope: ScopeState): Promise<void> {
  const work = workOf(scope)
  const committing = (): TrackedInstance | undefined => {
    let instance = scope.tracked
    while (instance !== undefined && !instance.isCommitting) instance = instance.older
    return instance
  }
  const name = committing()?.cleanup.name ?? `a ${kindOf(scope)} scope`
  await withTimeout(
    scope,
    name,
    Promise.resolve(work.lock()).then(() => work.unlock()),
  )
  const unfinished = committing()
  unfinished?.lost()
  if (unfinished !== undefined) work.doomed(commitGivenUp())
}

async function unwindAfterOthers(scope: ScopeState, report: FailureHandler): Promise<void> {
  catchUpWithAnswer(scope)
  noteLeftOut(scope)
  if (scope.work?.isBusy) await untilFree(scope)
  const failures: Failure[] = []
  // A keyed scope opens after the request that first uses it, and must end after it too.
  const children = scope.children.sort((a, b) => Number(a.unit === undefined) - Number(b.unit === undefined))
  for (const child of children) {
    const wasEnding = !child.open
    const ending = end(child, (_child, others) => failures.push(...others))
    if (ending !== undefined) await (wasEnding ? withTimeout(scope, `a ${kindOf(child)} scope`, ending) : ending)
  }
  reportLeftOut(scope)
  if (hasUndoable(scope) || scope.details?.persisted) failures.push(...(await rollBackOwn(scope, errorOf(scope))))
  return unwind(scope, scope.tracked, failures, report)
}

function unwindAll(scope: ScopeState, report: FailureHandler): Promise<void> | undefined {
  const { work } = scope
  const isPlain =
    scope.newestChild === undefined &&
    (work === undefined || (work.isSettled && !hasUndoable(scope))) &&
    scope.details?.persisted?.needsRevert !== true
  return isPlain ? unwind(scope, scope.tracked, undefined, report) : unwindAfterOthers(scope, report)
}

const unwindAsItself = (scope: ScopeState, report: FailureHandler): Promise<void> | undefined =>
  callIn(scope.view.runtime, { scope, isEnding: true }, unwindAll, undefined, [scope, report]) as Promise<void>

/** Ends a scope now, nested scopes first. Only the call that starts it hears of failures; later ones just wait. */
export function end(scope: ScopeState, report: FailureHandler): Promise<void> | undefined {
  if (scope.open === false) return scope.ending?.catch(ignore)
  scope.open = false
  const hasCallbacksForCurrent =
    scope.view.runtime.uses.current === true && scope.tracked !== undefined && scope.unit !== undefined
  scope.ending = hasCallbacksForCurrent ? unwindAsItself(scope, report) : unwindAll(scope, report)
  return scope.ending
}

function raise(_scope: ScopeState, failures: readonly Failure[]): never {
  throw disposalFailed(failures)
}

export function logFailures(scope: ScopeState, failures: readonly Failure[]): void {
  for (const { name, error } of failures) scope.logger.error({ err: error, service: name }, logs.disposal)
}

const disposeLater = (scope: ScopeState): Promise<void> => backgroundOf(scope).then(() => end(scope, raise))

/** `scope.dispose()`. There is no promise if it is over already. */
export function dispose(scope: ScopeState): Promise<void> | undefined {
  return scope.details !== undefined && scope.open && hasBackground(scope) ? disposeLater(scope) : end(scope, raise)
}

/** Ends a scope that nothing awaits, logging its failures. */
export const endAndLog = (scope: ScopeState): Promise<void> | undefined => end(scope, logFailures)
