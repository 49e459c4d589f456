// The text of what can go wrong with commits, and with the work that waits for them.
import { fault, type PathStep } from './path.js'
import { ScopesError } from './scopes-error.js'
import { since } from './strictness.js'

const DEEPEST_CAUSE = 8

/** The error that says that a commit's outcome is unknown: `error` itself, or one that a library has wrapped in it. */
export function unknownOutcomeIn(error: unknown): Error | undefined {
  let next = error
  for (let depth = 0; next instanceof Error && depth < DEEPEST_CAUSE; depth++, next = next.cause) {
    if ((next as ScopesError).code === 'FST_SCOPES_COMMIT_UNKNOWN') return next
  }
  return undefined
}

export const commitGivenUp = (): ScopesError =>
  new ScopesError(
    'FST_SCOPES_COMMIT_UNKNOWN',
    'Closing did not wait for a commit to finish, so its work may be stored.',
  )

export const workFailed = (cause: unknown): ScopesError =>
  new ScopesError(
    'FST_SCOPES_FAILED',
    'The work of this scope has failed, so nothing more commits in it. To store something all the same, use scope.runInScope().',
    cause === undefined ? {} : { cause },
  )

export const invalidDelay = (cause: unknown): ScopesError =>
  new ScopesError(
    'FST_SCOPES_INVALID_OPTION',
    'The option retry must give a number of milliseconds, or false. What the work threw is the cause of this error.',
    { cause },
  )

export function neverCommits(callback: string, path: readonly PathStep[], isAsync: boolean): ScopesError {
  const suffix = isAsync ? 'Async' : ''
  const [holder, last] = [path[0] as PathStep, path.at(-1) as PathStep]
  const reason = holder === last ? 'it outlives' : `it is made for ${holder.name}, which outlives`
  const what = `${last.name} has ${callback} that never runs: ${reason} every request and job.`
  const fix =
    holder === last
      ? 'Make it per request, or move that code to onDestroy.'
      : `Make it per request and inject current${suffix}(${last.name}) or owned${suffix}(${last.name}). ` +
        `If it is meant to last as long as ${holder.name}, give it the same lifetime.`
  return since('0.3', fault('FST_SCOPES_INVALID_BINDING', what, path, fix))
}

const list = (names: Iterable<string>): string => [...names].join(', ')

const USE_A_UNIT = 'Use scope.runInScope() for work that commits by itself'

export const workLogs = {
  committedAlready: (names: readonly string[]): string =>
    `commit() cannot store anything more in ${list(names)}: an instance commits only once. ${USE_A_UNIT}`,
  belongsOutside: (names: readonly string[]): string =>
    `commit() on a nested or owned scope did not store ${list(names)}, which commits with the scope around it. ${USE_A_UNIT}`,
  failedOutside: (names: readonly string[]): string =>
    `fail() on a nested scope does not roll back ${list(names)}, which commits with the scope around it. ${USE_A_UNIT}`,
  answeredEarly: (label: string): string =>
    `${label} sent a success while its unit of work had yet to commit, so the client may hear of work that is not stored. ` +
    'Return the result from the function of runInScope(), and reply after that. If the unit is meant to outlast the ' +
    'response, pass it to scope.waitUntil() and do not await it',
  callbacksDropped: (label: string): string =>
    `${label} stored work before its stream, but did not reach its end, so its afterCommit() callbacks did not run`,
  leftInNestedScope: (label: string, names: readonly string[]): string =>
    `${label} succeeded, but ${list(names)} did not commit in a nested or owned scope, and has been rolled back. ` +
    `Call commit() on that scope before it ends. ${USE_A_UNIT}`,
  unknown: (label: string, undone: readonly string[]): string =>
    `${label} may or may not be stored, since the outcome of a commit is unknown. ` +
    (undone.length > 0 ? `Left undone: ${list(undone)}` : 'Nothing was waiting for it'),
  rollbackOf: (name: string): string => `the onRollback of ${name}`,
  callback: (name: string, place: number): string => `afterCommit callback ${place}${name && ` (${name})`}`,
  sessionState: 'putting back the session state',
}
