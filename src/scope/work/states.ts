import { numberStates } from '../../util/state-table.js'

/**
 * `threw`: the code threw. `refused`: an error response, or `fail()`. `doomed`: something can no longer be stored, and
 * whoever waits for the work has yet to hear of it. `lost`: nobody knows whether a commit took effect.
 */
const UNDECIDED = { threw: 'failed', refused: 'failed', doomed: 'doomed', lost: 'inDoubt' } as const
const ACCEPTED = { accepted: 'succeeded', streamAccepted: 'streaming' } as const

/** What has become of the work of a request, a job, a unit or a nested scope. */
export const WORK_TABLE = {
  open: { ...UNDECIDED, ...ACCEPTED, commitStarted: 'committing', committedByHand: 'checkpointed' },
  /** Still open, after a `commit()` by hand. */
  checkpointed: { ...UNDECIDED, ...ACCEPTED, commitStarted: 'committing' },
  /** The commit that decides the answer is running. */
  committing: { ...UNDECIDED, ...ACCEPTED, threw: 'committingAfterThrow' },
  /** That commit still decides, but no other may follow it. */
  committingAfterThrow: {
    ...UNDECIDED,
    threw: 'committingAfterThrow',
    accepted: 'failedAfterCommit',
    streamAccepted: 'failedAfterCommit',
  },
  /** A success has begun. What its stream makes commits before the response ends. */
  streaming: { ...UNDECIDED, threw: 'failedAfterCommit', accepted: 'succeeded', commitStarted: 'committing' },
  /** What is made from here on commits only by hand. */
  succeeded: { ...UNDECIDED, threw: 'failedAfterCommit', commitStarted: 'committing' },
  // From here on, the work has failed.
  /** Something threw behind a success. Late work cannot commit, and the response may not end as if it had. */
  failedAfterCommit: { refused: 'failed', lost: 'unknown' },
  /** A success that is offered now must be replaced by an error. */
  doomed: { threw: 'failed', refused: 'failed', lost: 'inDoubt' },
  failed: { lost: 'unknown' },
  /** As `doomed` and `failed`, but the work may be stored. */
  inDoubt: { threw: 'unknown', refused: 'unknown' },
  unknown: {},
} as const

/** What has become of one instance. */
export const INSTANCE_TABLE = {
  /** It neither commits nor rolls back. */
  passive: { disposed: 'disposed' },
  /** Its `onCreate` has yet to finish. */
  constructing: { finished: 'open', failed: 'failed', rolledBack: 'rolledBack', lost: 'unknown', disposed: 'disposed' },
  open: {
    commitStarted: 'committing',
    committed: 'committed',
    failed: 'failed',
    rolledBack: 'rolledBack',
    lost: 'unknown',
    disposed: 'disposed',
  },
  committing: { committed: 'committed', failed: 'failed', lost: 'unknown', disposed: 'disposed' },
  /** Its commit, or the construction that it was made for, has failed. */
  failed: { rolledBack: 'rolledBack', disposed: 'disposed' },
  committed: { disposed: 'disposed' },
  rolledBack: { disposed: 'disposed' },
  unknown: { disposed: 'disposed' },
  disposed: {},
} as const

export const WORK = numberStates(WORK_TABLE)
export const INSTANCE = numberStates(INSTANCE_TABLE)
