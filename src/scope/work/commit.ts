import { logs } from '../../errors/running.js'
import { unknownOutcomeIn, workLogs } from '../../errors/work.js'
import { asPromise, DONE, ignore, isThenable } from '../../util/promises.js'
import { committed, publish } from '../diagnostics.js'
import { ownHost, type ScopeState, type ScopeWork, type TrackedInstance, workOf } from '../state.js'
import { startAfterCommit, startIfSucceeded } from './after-commit.js'
import {
  catchUpWithAnswer,
  failedWorkOf,
  followersOf,
  hasDue,
  isUncommitted,
  refusalOf,
  uncommittedNames,
} from './status.js'
import { checkCommitByHand, labelOf } from './unstored.js'

/** Hears how a commit ended, without a promise. It hears of a failure only after `commit` has returned. */
export interface CommitListener {
  /** Another commit follows this one, so `afterCommit` callbacks go on waiting. */
  readonly commitsAgain: boolean
  commitSucceeded(): void
  commitFailed(error: unknown): void
}

/** Makes the promise of the commit reject. */
export const REJECTING: CommitListener = {
  commitsAgain: false,
  commitSucceeded: ignore,
  commitFailed(error) {
    throw error
  },
}
const BY_HAND: CommitListener = { ...REJECTING }
const WITH_PARENT: CommitListener = { ...REJECTING }

/** Tells the request that the scope has gained something to commit. */
export function announceWork(scope: ScopeState): void {
  if (scope.host !== undefined) ownHost(scope)?.workEnlisted()
  else if (scope.details !== undefined) announceToParent(scope)
}

function announceToParent({ details, parent }: ScopeState): void {
  if (details?.followsParent && parent?.unit !== undefined) announceWork(parent)
}

/** Has a finished instance committed with its scope. */
export function enlist(instance: TrackedInstance): void {
  const { owner } = instance
  instance.finished()
  if (!instance.isDue) return
  workOf(owner).enlist(instance)
  announceWork(owner)
}

function noteStored(scope: ScopeState): void {
  scope.work?.stored()
  for (let next = scope.parent; next?.unit !== undefined; next = next.parent) workOf(next).stored()
}

/** Does what has waited for the commit. */
function releaseWaiters(scope: ScopeState, work: ScopeWork, listener: CommitListener): void {
  const { unit = scope, details } = scope
  details?.persisted?.confirm()
  const isLast = listener !== WITH_PARENT && !listener.commitsAgain
  if (isLast && (work.hasWaiters || details?.persisted !== undefined)) noteStored(scope)
  // Stored work may refer to what a compensation would delete, so the failure of a stream behind it must not run one.
  if (listener.commitsAgain && !work.hasStored) return
  for (const instance of work.takeCompensations()) {
    if (listener === WITH_PARENT) workOf(scope.parent as ScopeState).addCompensation(instance)
    else instance.committed()
  }
  if (isLast && scope === unit) startAfterCommit(unit)
  else if (isLast) startIfSucceeded(unit)
}

function succeed(scope: ScopeState, work: ScopeWork, listener: CommitListener): undefined {
  work.unlock()
  if (listener === BY_HAND) work.committedByHand()
  if (work.hasWaiters || scope.details !== undefined || scope !== scope.unit) releaseWaiters(scope, work, listener)
  if (committed.hasSubscribers) publish(committed, scope)
  listener.commitSucceeded()
}

async function fail(scope: ScopeState, thrown: unknown, listener: CommitListener): Promise<void> {
  const [work, persisted] = [workOf(scope), scope.details?.persisted]
  const error = unknownOutcomeIn(thrown) ?? thrown
  work.doomed(error)
  if (work.isUnknown) noteStored(scope)
  if (work.isUnknown && persisted !== undefined) {
    work.notes.undone.add(workLogs.sessionState)
    persisted.confirm()
  }
  await (work.isUnknown ? undefined : persisted?.revert())
  work.unlock()
  if (committed.hasSubscribers) publish(committed, scope, { error })
  listener.commitFailed(error)
}

function markCommitted(instance: TrackedInstance): void {
  instance.committed()
  noteStored(instance.owner)
}

/** An instance that an `onCommit` makes is committed too. */
function commitDue(scope: ScopeState, listener: CommitListener): Promise<void> | undefined {
  const work = workOf(scope)
  for (;;) {
    if (scope.newestChild !== undefined && followersOf(scope).some(hasDue))
      return commitBehind(scope, commitFollowers, listener)
    if (!work.hasDue) return succeed(scope, work, listener)
    const failed = failedWorkOf(scope)
    if (failed !== undefined) return fail(scope, refusalOf(scope, failed), listener)
    const instance = work.takeDue()
    if (instance === undefined) continue
    try {
      const result = instance.commit(noteStored)
      // Here and on other paths that every request takes, a bound function is cheaper than a closure.
      if (isThenable(result)) {
        return asPromise(result).then(commitNext.bind(instance, listener), instanceFailed.bind(instance, listener))
      }
    } catch (error) {
      return instanceFailed.call(instance, listener, error)
    }
    markCommitted(instance)
  }
}

function commitNext(this: TrackedInstance, listener: CommitListener): Promise<void> | undefined {
  markCommitted(this)
  return commitDue(this.owner, listener)
}

function instanceFailed(this: TrackedInstance, listener: CommitListener, error: unknown): Promise<void> {
  if (unknownOutcomeIn(error) === undefined) this.failed()
  else this.lost()
  return fail(this.owner, error, listener)
}

/** Runs what must come before the scope's own instances, then commits those. */
function commitBehind(
  scope: ScopeState,
  earlier: (scope: ScopeState) => Promise<void>,
  listener: CommitListener,
): Promise<void> {
  return earlier(scope).then(
    () => commitDue(scope, listener),
    (error: unknown) => fail(scope, error, listener),
  )
}

async function commitFollowers(scope: ScopeState): Promise<void> {
  for (const follower of followersOf(scope).filter(hasDue)) if (follower.open) await commit(follower, WITH_PARENT)
}

const saveState = ({ details }: ScopeState): Promise<void> => details?.persisted?.save() ?? DONE

function refuse(scope: ScopeState, failed: ScopeWork | undefined, listener: CommitListener): Promise<void> {
  const reason = failed === undefined ? scope.endedError('commit()') : refusalOf(scope, failed)
  workOf(scope).unlock()
  return DONE.then(() => listener.commitFailed(reason))
}

function commitLocked(scope: ScopeState, listener: CommitListener): Promise<void> | undefined {
  const failed = failedWorkOf(scope)
  if (failed !== undefined || (scope.open === false && isUncommitted(scope))) return refuse(scope, failed, listener)
  return scope.details?.persisted === undefined ? commitDue(scope, listener) : commitBehind(scope, saveState, listener)
}

/** Commits what is due, once no other commit or rollback is running. There is no promise if nothing had to wait. */
export function commit(scope: ScopeState, listener: CommitListener): Promise<void> | undefined {
  const locked = workOf(scope).lock()
  return locked === undefined ? commitLocked(scope, listener) : locked.then(commitLocked.bind(null, scope, listener))
}

/** `scope.commit()`. */
export function commitByHand(scope: ScopeState): Promise<void> | undefined {
  const work = workOf(scope)
  catchUpWithAnswer(scope)
  if (work.hasCommitted || work.hasNotes) checkCommitByHand(scope, work)
  return commit(scope, BY_HAND)
}

/** Concludes work that was reported as a success: says what was left out, or else does what has waited for it. */
export function settleSuccess(scope: ScopeState): void {
  const work = workOf(scope)
  const left = uncommittedNames(scope)
  const instances = [scope, ...followersOf(scope)].flatMap((one) => one.work?.uncommitted ?? [])
  work.accepted(false)
  if (left.length > 0) {
    const services = [...new Set([...left, ...instances.map(({ cleanup }) => cleanup.name)])]
    scope.logger.error({ services }, logs.uncommitted(labelOf(scope), services))
  } else if (!work.isDoomed) {
    for (const instance of instances) instance.committed()
    startAfterCommit(scope)
  }
}
