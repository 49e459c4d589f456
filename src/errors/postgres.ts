// The messages of `fastify-scopes/postgres`. None quotes a statement, which may hold a user's data.
import { ScopesError } from './scopes-error.js'

const UNIT = 'Run it in a unit of work, which has a transaction of its own: scope.runInScope(fn).'

const failed = (message: string, cause?: unknown): ScopesError =>
  new ScopesError('FST_SCOPES_FAILED', message, cause === undefined ? {} : { cause })

export const workEnded = (name: string): ScopesError =>
  new ScopesError('FST_SCOPES_ENDED', `${name} refused a statement, because its work has ended. ${UNIT}`)

export const workFailed = (name: string): ScopesError =>
  new ScopesError('FST_SCOPES_ENDED', `${name} refused a statement, because its work has failed. ${UNIT}`)

export const savepointUndone = (name: string): ScopesError =>
  new ScopesError('FST_SCOPES_ENDED', `${name} refused a statement, because its savepoint has been rolled back.`)

export const clientReleased = (name: string): ScopesError =>
  new ScopesError('FST_SCOPES_ENDED', `${name} refused a statement, because its client has been released.`)

export const databaseBusy = (name: string, cause?: unknown): ScopesError =>
  new ScopesError('FST_SCOPES_DATABASE_BUSY', `${name} got no database connection in time. Try again later.`, {
    statusCode: 503,
    ...(cause === undefined ? {} : { cause }),
  })

export const noAnswer = (): Error => new Error('The database did not answer within maxWait.')

export const commitUnknown = (name: string, id: string | undefined, cause: unknown): ScopesError =>
  new ScopesError(
    'FST_SCOPES_COMMIT_UNKNOWN',
    `${name} sent COMMIT and could not learn the outcome. Its work may be stored. The transaction id is ${id}.`,
    { cause },
  )

export const escapedTransaction = (name: string): ScopesError =>
  new ScopesError(
    'FST_SCOPES_COMMIT_UNKNOWN',
    `A statement of ${name} ended its transaction or ran outside it, so part of its work may be stored.`,
  )

export const statementFailed = (name: string, cause: unknown): ScopesError =>
  failed(
    `${name} cannot commit, because one of its statements failed. To catch a failed statement and go on, send it inside savepoint(fn).`,
    cause,
  )

export const connectionLost = (name: string, cause: unknown): ScopesError =>
  failed(`${name} has lost its connection, so its work has been rolled back.`, cause)

export const stillRunning = (name: string): ScopesError =>
  failed(
    `${name} cannot commit, because its statements were still running. Await every statement and savepoint, or give the work a transaction of its own with scope.runInScope(fn).`,
  )

export const cursorOpen = (name: string): ScopesError =>
  failed(
    `${name} cannot commit while a cursor is open. To stream rows, open the cursor inside the stream, or give the route config: { transaction: false }.`,
  )

export const stuckBehind = (name: string, what: 'cursor' | 'savepoint'): ScopesError =>
  failed(
    `A statement of ${name} waited longer than maxWait for a ${what} to end. One connection cannot serve both, so the ${what} must not wait for that statement.`,
  )

export const controlRefused = (name: string): ScopesError =>
  failed(
    `${name} refuses a statement that begins or ends a transaction. Use savepoint(fn) to undo a part of the work, or scope.runInScope(fn) to commit a part by itself.`,
  )

export const isolationRefused = (name: string): ScopesError =>
  failed(
    `A transaction inside ${name} is a savepoint, which cannot have a stricter isolation level. Set the option isolation on the binding or the route.`,
  )

export const sharedRollback = (name: string): ScopesError =>
  failed(
    `${name} cannot commit, because a data layer's transaction was rolled back together with statements that were not its own. Use savepoint(fn), or send them through that transaction.`,
  )

export const overlappingSavepoints = (name: string): ScopesError =>
  failed(
    `${name} cannot commit, because savepoints of one name overlapped and one was rolled back. Run nested transactions one after another, or use savepoint(fn).`,
  )

export const noTransaction = (name: string): ScopesError =>
  failed(`${name} has no savepoints on a route with transaction: false. ${UNIT}`)

export const badOption = (name: string, expected: string): ScopesError =>
  new ScopesError('FST_SCOPES_INVALID_OPTION', `${name} must be ${expected}.`)

export const badOptions = (errors: readonly Error[]): ScopesError =>
  new ScopesError('FST_SCOPES_INVALID_OPTION', errors.map(({ message }) => message).join('\n'))

export const CONNECTION_LOST = 'A database connection was lost'
export const ANSWER_FOUND = 'The answer to COMMIT was lost, and a lookup found the transaction committed'
