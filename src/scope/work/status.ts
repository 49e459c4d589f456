// What has become of a scope's work, seen together with the scopes around it and inside it.
import { workFailed } from '../../errors/work.js'
import type { Scope } from '../scope.js'
import { ownHost, type ScopeState, type ScopeWork, workOf } from '../state.js'

/** The first work that passes `test`, from the scope's own out to that of its request, job or unit. */
export function findWork(scope: ScopeState, test: (work: ScopeWork) => boolean): ScopeWork | undefined {
  for (let next: ScopeState | undefined = scope; next !== undefined; next = next.parent) {
    if (next.work !== undefined && test(next.work)) return next.work
    if (next === scope.unit) break
  }
  return undefined
}

export const isFailed = (work: ScopeWork): boolean => work.isFailed

/** The work whose failure keeps this scope from committing, if any. */
export function failedWorkOf(scope: ScopeState): ScopeWork | undefined {
  const { work } = scope
  if (work !== undefined && work.isFailed === true) return work
  return scope.unit === scope ? undefined : findWork(scope, isFailed)
}

export const isUnknown = (work: ScopeWork): boolean => work.isUnknown

/** An error response raises no event while there is nothing to commit, so the request is asked. */
export function catchUpWithAnswer({ unit }: ScopeState): void {
  if (unit !== undefined && ownHost(unit)?.hasAnsweredError) workOf(unit).refused()
}

/** What a commit of failed work rejects with. */
export function refusalOf(scope: ScopeState, failed: ScopeWork): unknown {
  if (failed.refusal !== undefined) return failed.refusal
  return failed.isDoomed && !scope.open ? scope.endedError('commit()') : workFailed(failed.thrown)
}

/** The work of a request, job or unit has succeeded, and no commit follows by itself. */
export const hasSucceeded = (unit: ScopeState): boolean =>
  unit.work?.isSucceeded === true || ownHost(unit)?.hasSucceeded === true

export function statusOf(scope: ScopeState): Scope['status'] {
  const { unit = scope } = scope
  if (failedWorkOf(scope) !== undefined || ownHost(unit)?.hasAnsweredError) return 'failed'
  if (hasSucceeded(unit)) return scope.work?.isBusy ? 'open' : 'succeeded'
  if (unit.open) return 'open'
  return unit.work?.isAccepted ? 'succeeded' : 'failed'
}

/** Lets nothing commit in the units of work that are running inside the scope. Later ones are independent. */
export function failUnits(scope: ScopeState, reason: unknown): void {
  for (const child of scope.children) {
    if (child.unit === child && child.work?.isOpen !== false) workOf(child).doomed(reason)
    failUnits(child, reason)
  }
}

/** The open scopes that commit and roll back with this one. */
export const followersOf = (scope: ScopeState): ScopeState[] =>
  scope.children.filter((child) => child.open && child.details?.followsParent)

/** A commit would run an instance's callback, or fail. */
export function hasDue(scope: ScopeState): boolean {
  const { work } = scope
  if (work !== undefined && (work.hasDue || work.isDoomed)) return true
  return scope.newestChild !== undefined && followersOf(scope).some(hasDue)
}

/** A commit would have something to do. Persisted state can change at any time, so each commit looks at it again. */
export function isUncommitted(scope: ScopeState): boolean {
  const { work, details } = scope
  if (work !== undefined && work.awaitsCommit === true) return true
  return (
    (details !== undefined && details.persisted !== undefined) || (scope.newestChild !== undefined && hasDue(scope))
  )
}

/** The services that a commit would store something of. */
export function uncommittedNames(scope: ScopeState): string[] {
  const own = (scope.work?.uncommitted ?? []).filter(({ stores }) => stores).map(({ cleanup }) => cleanup.name)
  const persisted = scope.details?.persisted?.unsaved ?? []
  return [...new Set([...followersOf(scope).flatMap(uncommittedNames), ...persisted, ...own])]
}
