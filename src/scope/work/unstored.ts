// Says so wherever code could believe that something is stored which is not.
import { workLogs } from '../../errors/work.js'
import { followsConsumer } from '../../graph/lifetimes.js'
import type { PlanNode } from '../../graph/node.js'
import { lateBindingsOf, sharedBindingsOf } from '../../graph/reach.js'
import { type ScopeState, type ScopeWork, workOf } from '../state.js'
import { failedWorkOf, hasSucceeded, uncommittedNames } from './status.js'

export function labelOf({ unit }: ScopeState): string {
  if (unit?.parent?.unit === undefined) return unit?.host?.label ?? 'A job'
  return unit.host === undefined ? 'A unit of work' : `A unit of work of ${unit.host.label}`
}

/** The scope, and those around it as far as its request, job or unit. */
function outwardsFrom(scope: ScopeState): ScopeState[] {
  return scope === scope.unit || scope.parent === undefined ? [scope] : [scope, ...outwardsFrom(scope.parent)]
}

/** Whether a resolve in `scope` can meet an instance of this node that `owner` has. */
export const isSharedWith = (node: PlanNode, owner: ScopeState, scope: ScopeState): boolean =>
  owner === scope || !(node.lifetime === 'perScope' || (followsConsumer(node.lifetime) && owner !== owner.unit))

/** Notes a resolve in a nested scope, or in one that has committed. Reading is fine, so only `commit()` acts on it. */
export function noteResolve(scope: ScopeState, node: PlanNode): void {
  const shared = sharedBindingsOf(node)
  if (shared.size === 0 || scope.unit === undefined) return
  for (const owner of outwardsFrom(scope)) {
    if (owner !== scope.unit) workOf(owner).notes.shared.add(shared)
    for (const { name, node: made, callbacks } of owner.work?.committed ?? []) {
      if (shared.has(callbacks) && isSharedWith(made, owner, scope)) owner.work?.notes.reused.add(name)
    }
  }
}

/** The services of the scopes around a nested one that it has used. */
function usedOutside(scope: ScopeState, work: ScopeWork): string[] {
  const shared = [...work.notes.shared]
  return outwardsFrom(scope)
    .slice(1)
    .flatMap((owner) => {
      const due = (owner.work?.uncommitted ?? []).filter(({ stores }) => stores).map(({ cleanup }) => cleanup)
      return [...due, ...(owner.work?.committed ?? [])].filter(({ node }) => isSharedWith(node, owner, scope))
    })
    .filter(({ callbacks }) => shared.some((bindings) => bindings.has(callbacks)))
    .map(({ name }) => name)
}

function report(scope: ScopeState, names: Iterable<string>, text: (names: readonly string[]) => string): void {
  const services = [...new Set(names)]
  if (services.length > 0) scope.logger.error({ services }, text(services))
}

/** Logs what a `commit()` by hand is probably meant to store, and cannot. */
export function checkCommitByHand(scope: ScopeState, work: ScopeWork): void {
  if (failedWorkOf(scope) !== undefined) return
  const storesNothing = uncommittedNames(scope).length === 0
  const late = work.uncommitted.filter(({ stores }) => stores).map(({ cleanup }) => lateBindingsOf(cleanup.node))
  // Code may have kept an instance and need not resolve it again, or an `onCommit` may be about to resolve it.
  const kept = work.committed
    .filter(({ node }) => !followsConsumer(node.lifetime))
    .filter(({ callbacks }) => storesNothing || late.some((bindings) => bindings.has(callbacks)))
  report(scope, [...work.notes.reused, ...kept.map(({ name }) => name)], workLogs.committedAlready)
  work.notes.reused.clear()
  // A batch that commits something of its own may well be writing that to the request's transaction.
  if (storesNothing || scope.details?.followsParent) report(scope, usedOutside(scope, work), workLogs.belongsOutside)
}

/** Logs what a `fail()` on a nested scope is probably meant to roll back, and cannot. */
export function checkFail(scope: ScopeState): void {
  const { work } = scope
  if (!work?.hasNotes || work.hasDue || failedWorkOf(scope) !== undefined) return
  report(scope, usedOutside(scope, work), workLogs.failedOutside)
}

/** Notes what a nested scope is about to roll back although nothing has failed. */
export function noteLeftOut(scope: ScopeState): void {
  const { unit, work } = scope
  if (unit === undefined || unit === scope || failedWorkOf(scope) !== undefined) return
  for (const { cleanup } of work?.uncommitted ?? []) workOf(unit).notes.leftOut.add(cleanup.name)
}

/** Logs what the nested scopes of a success have left out. */
export function reportLeftOut(scope: ScopeState): void {
  const { work } = scope
  if (!work?.hasNotes || !(work.isAccepted || hasSucceeded(scope))) return
  report(scope, work.notes.leftOut, (names) => workLogs.leftInNestedScope(labelOf(scope), names))
}

/** Logs what was not done since an outcome is unknown. */
export function reportUnknown(scope: ScopeState, work: ScopeWork): void {
  const dropped = work.takeCallbacks()
  const undone = [...work.notes.undone, ...dropped.map(({ fn }, index) => workLogs.callback(fn.name, index + 1))]
  scope.logger.error({ err: work.error, undone }, workLogs.unknown(labelOf(scope), undone))
}
