import { logs } from '../../errors/running.js'
import { asPromise, DONE, isThenable } from '../../util/promises.js'
import { committed, publish } from '../diagnostics.js'
import { noteError, ownHost, type ScopeState, type TrackedInstance } from '../state.js'
import { startAfterCommit } from './background.js'

/** Hears how a commit ended, without a promise. It hears of a failure only after `commit` has returned. */
export interface CommitListener {
  /** Another commit follows this one, so `afterCommit` callbacks go on waiting. */
  readonly commitsAgain: boolean
  commitSucceeded(): void
  commitFailed(error: unknown): void
}

type Listener = CommitListener | undefined

/** Notes that the scope has something to commit. */
export function markUncommitted(scope: ScopeState): void {
  scope.uncommitted = true
  if (scope.host !== undefined) ownHost(scope)?.workEnlisted()
  else if (scope.details?.followsParent && scope.parent?.unit !== undefined) markUncommitted(scope.parent)
}

/** Has a finished instance committed with its scope. */
export function enlist(tracked: TrackedInstance): void {
  const { owner } = tracked
  if (tracked.work !== 'unfinished') return
  tracked.work = 'due'
  tracked.previousDue = owner.due
  owner.due = tracked
  markUncommitted(owner)
}

/** Lets nothing more commit in the scope. */
export function refuse(scope: ScopeState, reason: unknown, byHand: boolean): void {
  noteError(scope, reason)
  scope.ensureDetails().refusal ??= { reason, byHand }
}

export const isFailedByHand = (scope: ScopeState): boolean => scope.details?.refusal?.byHand === true

/** `fail()` reaches the scopes nested in its own. A failed commit does not. */
function throwIfRefused(scope: ScopeState): void {
  if (scope.details?.refusal !== undefined) throw scope.details.refusal.reason
  for (let outer = scope.parent; outer?.unit !== undefined; outer = outer.parent) {
    if (isFailedByHand(outer)) throw outer.details?.refusal?.reason
  }
}

/** The open scopes that commit and roll back with this one. */
export const followersOf = (scope: ScopeState): ScopeState[] =>
  scope.children.filter((child) => child.open && child.details?.followsParent)

function succeed(scope: ScopeState, listener: Listener): undefined {
  const { details } = scope
  scope.busy = undefined
  scope.uncommitted = false
  if (details !== undefined) {
    details.persisted?.confirm()
    if (!listener?.commitsAgain) startAfterCommit(scope)
    // Persisted state can change again, so each later commit looks at it again.
    scope.uncommitted = details.persisted !== undefined || Boolean(details.afterCommit?.length)
  }
  if (committed.hasSubscribers) publish(committed, scope)
  listener?.commitSucceeded()
}

async function fail(scope: ScopeState, error: unknown, listener: Listener): Promise<void> {
  refuse(scope, error, false)
  await scope.details?.persisted?.revert()
  scope.busy = undefined
  if (committed.hasSubscribers) publish(committed, scope, { error })
  if (listener === undefined) throw error
  listener.commitFailed(error)
}

function markCommitted(tracked: TrackedInstance): void {
  tracked.work = 'committed'
  if (tracked.cleanup.onRollback !== undefined) tracked.owner.undoable--
}

/** Commits newest first. An instance that an `onCommit` makes is the newest, so it goes next. */
function commitDue(scope: ScopeState, listener: Listener): Promise<void> | undefined {
  try {
    for (;;) {
      const behind = scope.newestChild && followersOf(scope).filter((child) => child.uncommitted)
      if (behind?.length) return commitFollowers(scope, behind, listener)
      const tracked = scope.due
      if (tracked === undefined) break
      throwIfRefused(scope)
      scope.due = tracked.previousDue
      if (tracked.work !== 'due') continue
      const result = tracked.cleanup.onCommit?.(tracked.value)
      if (isThenable(result)) return commitAfter(tracked, result, listener)
      markCommitted(tracked)
    }
  } catch (error) {
    return fail(scope, error, listener)
  }
  return succeed(scope, listener)
}

function commitNext(this: TrackedInstance, listener: Listener): Promise<void> | undefined {
  markCommitted(this)
  return commitDue(this.owner, listener)
}

function failNext(this: TrackedInstance, listener: Listener, error: unknown): Promise<void> {
  return fail(this.owner, error, listener)
}

// Here and on other paths that every request takes, a bound function is cheaper than a closure.
const commitAfter = (tracked: TrackedInstance, work: PromiseLike<unknown>, listener: Listener): Promise<void> =>
  asPromise(work).then(commitNext.bind(tracked, listener), failNext.bind(tracked, listener))

/** Runs what must come before the scope's own instances, then commits those. */
function commitBehind(scope: ScopeState, earlier: () => Promise<void>, listener: Listener): Promise<void> {
  return earlier().then(
    () => commitDue(scope, listener),
    (error: unknown) => fail(scope, error, listener),
  )
}

function commitFollowers(scope: ScopeState, followers: readonly ScopeState[], listener: Listener): Promise<void> {
  const each = async (): Promise<void> => {
    for (const follower of followers) if (follower.open) await commit(follower)
  }
  return commitBehind(scope, each, listener)
}

function refuseToStart(reason: unknown, listener: Listener): Promise<void> {
  return listener === undefined ? Promise.reject(reason) : DONE.then(() => listener.commitFailed(reason))
}

function commitLater(scope: ScopeState, busy: Promise<void>, listener: Listener): Promise<void> {
  const again = (): Promise<void> | undefined => commit(scope, listener)
  return busy.then(again, again)
}

/**
 * Commits what is due. There is no promise if there is nothing to wait for. With a `listener`, the promise never
 * rejects.
 */
export function commit(scope: ScopeState, listener?: CommitListener): Promise<void> | undefined {
  const { busy, details } = scope
  if (busy !== undefined) return commitLater(scope, busy, listener)
  if (details?.refusal !== undefined) return refuseToStart(details.refusal.reason, listener)
  if (!scope.uncommitted) return void listener?.commitSucceeded()
  if (!scope.open) return refuseToStart(scope.endedError('commit()'), listener)
  // An `onCommit` that commits or disposes its own scope at once finds it busy too.
  scope.busy = DONE
  const work = details === undefined ? commitDue(scope, listener) : commitWithDetails(scope, listener)
  if (work !== undefined) scope.busy = work
  return work
}

function commitWithDetails(scope: ScopeState, listener: Listener): Promise<void> | undefined {
  const persisted = scope.details?.persisted
  try {
    throwIfRefused(scope)
  } catch (error) {
    return fail(scope, error, listener)
  }
  return persisted === undefined ? commitDue(scope, listener) : commitBehind(scope, () => persisted.save(), listener)
}

/** The services that a commit would store something of. */
export function uncommittedNames(scope: ScopeState): string[] {
  const names = [...followersOf(scope).flatMap(uncommittedNames), ...(scope.details?.persisted?.unsaved ?? [])]
  for (let tracked = scope.due; tracked !== undefined; tracked = tracked.previousDue) {
    if (tracked.work === 'due' && tracked.cleanup.onCommit !== undefined) names.push(tracked.cleanup.name)
  }
  return [...new Set(names)]
}

/** Closes the books on work that was reported as a success: says what was left out, or else runs `afterCommit`. */
export function settleSuccess(scope: ScopeState, label: string): void {
  const left = uncommittedNames(scope)
  if (left.length > 0) scope.logger.error({ services: left }, logs.uncommitted(label, left))
  else startAfterCommit(scope)
  scope.uncommitted = false
  scope.details?.afterCommit?.splice(0)
}
