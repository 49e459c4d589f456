// A scope's list of the instances that it must end. Every step takes the same time however long the list is.
import { behindInterception } from '../graph/intercepted.js'
import { obtain } from '../util/collections.js'
import type { InstanceIndex, ScopeState, TrackedInstance } from './state.js'

const SHORT_LIST = 16

export function addToList(instance: TrackedInstance): void {
  const { owner } = instance
  const older = owner.tracked
  if (older !== undefined) older.newer = instance
  instance.older = older
  owner.tracked = instance
}

export function removeFromList(instance: TrackedInstance): void {
  const { owner, older, newer } = instance
  if (older !== undefined) older.newer = newer
  if (newer === undefined) owner.tracked = older
  else newer.older = older
  const index = owner.details?.index
  if (index === undefined) return
  const key = behindInterception(instance.value)
  const same = index.byValue.get(key)
  if (same?.delete(instance) && same.size === 0) index.byValue.delete(key)
  if (index.upTo === instance) index.upTo = older
}

function updatedIndex(scope: ScopeState): InstanceIndex {
  const details = scope.ensureDetails()
  details.index ??= { byValue: new Map(), upTo: undefined }
  const { index } = details
  for (let next = scope.tracked; next !== undefined && next !== index.upTo; next = next.older) {
    if (next.disposes) obtain(index.byValue, behindInterception(next.value), () => new Set()).add(next)
  }
  index.upTo = scope.tracked
  return index
}

/** Whether the scope disposes `value` already: for the binding that has these `callbacks`, or else for any. */
export function disposesAlready(scope: ScopeState, value: object, callbacks: object | undefined): boolean {
  const counts = ({ disposes, cleanup }: TrackedInstance): boolean =>
    disposes && (callbacks === undefined || cleanup.callbacks === callbacks)
  let next = scope.tracked
  for (let count = 0; next !== undefined && count < SHORT_LIST; next = next.older, count++) {
    if (behindInterception(next.value) === value && counts(next)) return true
  }
  if (next === undefined) return false
  for (const instance of updatedIndex(scope).byValue.get(value) ?? []) if (counts(instance)) return true
  return false
}
