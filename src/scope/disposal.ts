import type { Outcome } from '../declare/binding-data.js'
import { disposalFailed, type Failure, logs } from '../errors/running.js'
import { asPromise, ignore, isThenable } from '../util/promises.js'
import { finished, kindOf, publish } from './diagnostics.js'
import { type Details, NO_SLOTS, outermostUnit, type ScopeState, type TrackedInstance } from './state.js'
import { backgroundOf, hasBackground } from './work/background.js'
import { errorOf, failureOf, isUndoable, rollBackOwn, undo, whenFree } from './work/rollback.js'

const UNEVENTFUL: Outcome = Object.freeze({ committed: false, aborted: false, error: undefined })
const COMMITTED: Outcome = Object.freeze({ ...UNEVENTFUL, committed: true })

/** Hears of a scope's failures, if it had any, once the scope has ended. */
type FailureHandler = (scope: ScopeState, failures: readonly Failure[]) => void

const eventfulOutcome = ({ owner, work }: TrackedInstance, error: unknown): Outcome => ({
  committed: work === 'committed',
  aborted: outermostUnit(owner)?.details?.clientLeft === true,
  error: error ?? errorOf(owner),
})

function outcomeOf(tracked: TrackedInstance, error: unknown): Outcome {
  const { details, parent } = tracked.owner
  if (details !== undefined || error !== undefined || parent?.unit !== undefined) return eventfulOutcome(tracked, error)
  return tracked.work === 'committed' ? COMMITTED : UNEVENTFUL
}

function disposeItself(value: unknown): unknown {
  const disposable = value as Partial<AsyncDisposable & Disposable> | undefined
  if (typeof disposable?.[Symbol.asyncDispose] === 'function') return disposable[Symbol.asyncDispose]?.()
  return typeof disposable?.[Symbol.dispose] === 'function' ? disposable[Symbol.dispose]?.() : undefined
}

function destroy(tracked: TrackedInstance, error: unknown): unknown {
  const { value, cleanup } = tracked
  if (!tracked.disposes) return undefined
  return cleanup.onDestroy === undefined ? disposeItself(value) : cleanup.onDestroy(value, outcomeOf(tracked, error))
}

function closeDetails(details: Details): void {
  details.spill = undefined
  details.index = undefined
  details.persisted?.close()
  details.lease?.closed()
  if (details.leases !== undefined) for (const lease of details.leases.toReversed()) lease.release()
}

function finish(scope: ScopeState): void {
  const { parent, older, newer, details } = scope
  scope.tracked = undefined
  scope.due = undefined
  if (older !== undefined) older.newer = newer
  if (newer !== undefined) newer.older = older
  else if (parent !== undefined) parent.newestChild = older
  scope.older = undefined
  scope.newer = undefined
  if (details !== undefined) closeDetails(details)
  if (finished.hasSubscribers) publish(finished, scope, { error: details?.error })
}

const withTimeout = (scope: ScopeState, name: string, work: PromiseLike<unknown>): Promise<unknown> =>
  scope.view.runtime.disposerTimeout?.(name, work) ?? asPromise(work)

function withFailure(failures: Failure[] | undefined, tracked: TrackedInstance, error: unknown): Failure[] {
  const all = failures ?? []
  all.push(failureOf(tracked, error))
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
  for (let tracked = first; tracked !== undefined; tracked = tracked.previous) {
    try {
      const result = destroy(tracked, undefined)
      if (isThenable(result)) return unwindAfter(tracked, result, failures, report)
    } catch (error) {
      failures = withFailure(failures, tracked, error)
    }
  }
  finish(scope)
  return failures?.length ? reportNow(scope, failures, report) : undefined
}

const reportNow = async (scope: ScopeState, failures: Failure[], report: FailureHandler): Promise<void> =>
  report(scope, failures)

function unwindNext(
  this: TrackedInstance,
  failures: Failure[] | undefined,
  report: FailureHandler,
): Promise<void> | undefined {
  return unwind(this.owner, this.previous, failures, report)
}

function unwindFailed(
  this: TrackedInstance,
  failures: Failure[] | undefined,
  report: FailureHandler,
  error: unknown,
): Promise<void> | undefined {
  return unwind(this.owner, this.previous, withFailure(failures, this, error), report)
}

function unwindAfter(
  tracked: TrackedInstance,
  work: PromiseLike<unknown>,
  failures: Failure[] | undefined,
  report: FailureHandler,
): Promise<void> {
  const disposed = withTimeout(tracked.owner, tracked.cleanup.name, work)
  return disposed.then(unwindNext.bind(tracked, failures, report), unwindFailed.bind(tracked, failures, report))
}

async function unwindAfterOthers(scope: ScopeState, report: FailureHandler): Promise<void> {
  while (scope.busy !== undefined) await scope.busy.catch(ignore)
  const failures: Failure[] = []
  // A keyed scope opens after the request that first uses it, and must end after it too.
  const children = scope.children.sort((a, b) => Number(a.unit === undefined) - Number(b.unit === undefined))
  for (const child of children) {
    const wasEnding = !child.open
    const ending = end(child, (_child, others) => failures.push(...others))
    if (ending !== undefined) await (wasEnding ? withTimeout(scope, `a ${kindOf(child)} scope`, ending) : ending)
  }
  if (scope.undoable > 0 || scope.details?.persisted) failures.push(...(await rollBackOwn(scope, errorOf(scope))))
  return unwind(scope, scope.tracked, failures, report)
}

/** Ends a scope now, nested scopes first. Only the call that starts it hears of failures; later ones just wait. */
export function end(scope: ScopeState, report: FailureHandler): Promise<void> | undefined {
  if (!scope.open) return scope.ending?.catch(ignore)
  scope.open = false
  scope.slots = NO_SLOTS
  const alone =
    scope.newestChild === undefined &&
    scope.busy === undefined &&
    scope.undoable === 0 &&
    scope.details?.persisted?.needsRevert !== true
  scope.ending = alone ? unwind(scope, scope.tracked, undefined, report) : unwindAfterOthers(scope, report)
  return scope.ending
}

function raise(_scope: ScopeState, failures: readonly Failure[]): never {
  throw disposalFailed(failures)
}

function log(scope: ScopeState, failures: readonly Failure[]): void {
  for (const { name, error } of failures) scope.logger.error({ err: error, service: name }, logs.disposal)
}

const disposeLater = (scope: ScopeState): Promise<void> => backgroundOf(scope).then(() => end(scope, raise))

/** `scope.dispose()`. There is no promise if it is over already. */
export function dispose(scope: ScopeState): Promise<void> | undefined {
  return scope.details !== undefined && scope.open && hasBackground(scope) ? disposeLater(scope) : end(scope, raise)
}

/** Ends a scope that nothing awaits, logging its failures. */
export const endAndLog = (scope: ScopeState): Promise<void> | undefined => end(scope, log)

/** Rolls back and disposes instances that are on no scope's list, in the order given. Failures are logged. */
export async function disposeUntracked(instances: readonly TrackedInstance[], error: unknown): Promise<void> {
  for (const tracked of instances) {
    for (const step of isUndoable(tracked) ? [undo, destroy] : [destroy]) {
      try {
        const result = step(tracked, error)
        if (isThenable(result)) await result
      } catch (failure) {
        log(tracked.owner, [failureOf(tracked, failure)])
      }
    }
    tracked.disposes = false
    tracked.work = 'undone'
  }
}

/** Takes an instance off its scope's list. */
function unlist(tracked: TrackedInstance): void {
  const { owner } = tracked
  // The index may end at this entry.
  if (owner.details !== undefined) owner.details.index = undefined
  if (owner.due === tracked) owner.due = tracked.previousDue
  let newer = owner.tracked
  if (newer === tracked) owner.tracked = tracked.previous
  while (newer !== undefined && newer !== tracked && newer.previous !== tracked) newer = newer.previous
  if (newer !== undefined && newer !== tracked) newer.previous = tracked.previous
}

/** One error unwinds several constructions, innermost first, and their parts may have different owners. */
let discarding: { readonly error: unknown; readonly work: Promise<void> } | undefined

/** Disposes at once what was made for a construction that has failed. A scope that is ending sees to its own. */
export function discardParts(newest: TrackedInstance, error: unknown): void {
  const parts: TrackedInstance[] = []
  for (let part: TrackedInstance | undefined = newest; part !== undefined; part = part.previousPart) {
    if (part.owner.open) parts.push(part)
  }
  const owner = parts.at(-1)?.owner
  for (const part of parts) {
    unlist(part)
    if (part.work === 'due') part.work = 'unfinished'
  }
  if (owner === undefined) return
  const inner = discarding?.error === error ? discarding?.work : undefined
  const dispose = (): Promise<void> => disposeUntracked(parts, error)
  const current = { error, work: inner === undefined ? whenFree(owner, dispose) : afterInner(owner, inner, dispose) }
  discarding = current
  void current.work.then(() => {
    if (discarding === current) discarding = undefined
  })
}

function afterInner(owner: ScopeState, inner: Promise<void>, dispose: () => Promise<void>): Promise<void> {
  return whenFree(owner, () => inner.then(dispose))
}
