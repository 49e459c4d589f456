import { wouldPileUp } from '../errors/running.js'
import { behindInterception } from '../graph/intercepted.js'
import { disposeUntracked } from './disposal.js'
import type { Cleanup, ScopeState, TrackedInstance } from './state.js'

const SHORT_LIST = 16
const NONE: readonly never[] = []

const hasIdentity = (value: unknown): value is object =>
  (typeof value === 'object' && value !== null) || typeof value === 'function'

/**
 * Makes `owner` the owner of a new instance. One that no scope can own is disposed at once, and this throws.
 * `previousPart` is the last instance that was made for the same construction.
 */
export function own(
  owner: ScopeState,
  cleanup: Cleanup,
  value: unknown,
  previousPart: TrackedInstance | undefined,
  disposes = true,
): TrackedInstance {
  const { onCommit, onRollback } = cleanup
  // Singletons and keyed scopes never commit, so they have nothing to roll back either.
  const works = (onCommit !== undefined || onRollback !== undefined) && owner.unit !== undefined
  const work = works ? 'unfinished' : 'none'
  const tracked: TrackedInstance = {
    value,
    cleanup,
    owner,
    disposes,
    work,
    previous: owner.tracked,
    previousDue: undefined,
    previousPart,
  }
  if (works && onRollback !== undefined) owner.undoable++
  if (owner.open && (owner.parent !== undefined || owner === owner.view.runtime.root)) {
    owner.tracked = tracked
    return tracked
  }
  throw disposeUnowned(tracked)
}

function disposeUnowned(tracked: TrackedInstance): Error {
  const { owner, cleanup } = tracked
  const error = owner.open ? wouldPileUp(cleanup.name) : owner.endedError(cleanup.name)
  void disposeUntracked([tracked], undefined)
  return error
}

/** Whether the scope disposes `value` already: for `binding` if that is given, or else for any. */
function holds(scope: ScopeState, value: object, binding: object | undefined): boolean {
  const counts = (tracked: TrackedInstance): boolean =>
    tracked.disposes && (binding === undefined || tracked.cleanup.binding === binding)
  let tracked = scope.tracked
  for (let count = 0; tracked !== undefined && count < SHORT_LIST; tracked = tracked.previous, count++) {
    if (behindInterception(tracked.value) === value && counts(tracked)) return true
  }
  if (tracked === undefined) return false
  const details = scope.ensureDetails()
  details.index ??= { byValue: new Map(), upTo: undefined }
  const { byValue, upTo } = details.index
  for (let next: TrackedInstance | undefined = tracked; next !== undefined && next !== upTo; next = next.previous) {
    const key = behindInterception(next.value)
    if (next.disposes) byValue.set(key, [...(byValue.get(key) ?? NONE), next])
  }
  details.index.upTo = tracked
  return byValue.get(value)?.some(counts) === true
}

function belongsToAnother(scope: ScopeState, value: object): boolean {
  const { root, borrowed } = scope.view.runtime
  // What stands for the container has no parent, but may well be handed a singleton.
  for (let next: ScopeState | undefined = scope.parent ? scope : root; next !== undefined; next = next.parent) {
    if (holds(next, value, undefined)) return true
    for (const lease of next.details?.leases ?? NONE) if (holds(lease.scope, value, undefined)) return true
    for (let given = next.supplied; given !== undefined; given = given.next) if (given.value === value) return true
  }
  return borrowed.has(value)
}

/**
 * {@link own} for what a factory returns, which may be something that it only passes on. A stated `onDestroy` runs
 * once in each scope all the same. Gives `previousPart` if there is nothing to end.
 */
export function adopt(
  owner: ScopeState,
  cleanup: Cleanup,
  value: unknown,
  previousPart: TrackedInstance | undefined,
  passedOn: boolean,
): TrackedInstance | undefined {
  const disposes =
    cleanup.onDestroy === undefined
      ? !passedOn && hasIdentity(value) && !belongsToAnother(owner, behindInterception(value))
      : owner.tracked === undefined || !hasIdentity(value) || !holds(owner, behindInterception(value), cleanup.binding)
  const needsEnding = disposes || cleanup.onCommit !== undefined || cleanup.onRollback !== undefined
  return needsEnding ? own(owner, cleanup, value, previousPart, disposes) : previousPart
}

/** Notes a value that the container hands out and must never dispose. */
export function borrow(borrowed: WeakSet<object>, value: unknown): void {
  if (hasIdentity(value)) borrowed.add(behindInterception(value))
}

/** Puts the parts of a finished transient on top of those of the construction that it was made for. */
export function joinParts(
  newer: TrackedInstance | undefined,
  older: TrackedInstance | undefined,
): TrackedInstance | undefined {
  let oldest = newer
  while (oldest?.previousPart !== undefined) oldest = oldest.previousPart
  if (oldest !== undefined) oldest.previousPart = older
  return newer ?? older
}
