// The text of every fault that only shows while the application runs.
import { fault, type PathStep } from './path.js'
import { type ErrorCode, messageOf, ScopesError } from './scopes-error.js'

const about = (code: ErrorCode, name: string, message: string): ScopesError =>
  new ScopesError(code, message, { path: [name] })

export function unfinished(path: readonly PathStep[]): ScopesError {
  const what = `${path.at(-1)?.name} is made asynchronously and is not ready yet.`
  return fault('FST_SCOPES_ASYNC', what, path, 'Use `await resolveAsync()` in place of resolve().')
}

export function needsScope(path: readonly PathStep[]): ScopesError {
  const last = path.at(-1) as PathStep
  const what = `${last.name} (${last.lifetime}) belongs in a scope, but was asked of the container.`
  return fault('FST_SCOPES_NO_SCOPE', what, path, 'Resolve it from request.scope, or inside container.runInScope().')
}

export const wouldPileUp = (name: string): ScopesError =>
  about(
    'FST_SCOPES_NO_SCOPE',
    name,
    `${name} is disposable, and no scope would end it before shutdown. Resolve it from a scope, or use owned(${name}).`,
  )

export const noCurrentScope = (name: string): ScopesError =>
  about(
    'FST_SCOPES_NO_SCOPE',
    name,
    `current(${name}) was called outside any scope. Call it during a request, or inside container.runInScope().`,
  )

export const notOpened = (kind: string): ScopesError =>
  about('FST_SCOPES_NO_SCOPE', kind, `No ${kind} scope is open here. Open one with scope.createScope(kind).`)

export const notEntered = (kind: string): ScopesError =>
  about('FST_SCOPES_NO_SCOPE', kind, `There is no request to name the ${kind}. Call scope.enter(kind, key) first.`)

export const alreadyEntered = (kind: string): ScopesError =>
  about('FST_SCOPES_INVALID_SUPPLY', kind, `This scope is in another ${kind} already. Use one scope for each key.`)

/** `hook` names the module hook that ran in the scope, if one did. */
export function ended(name: string, hook: string | undefined, isRequest: boolean): ScopesError {
  const advice = isRequest
    ? 'Pass work that outlasts the response to scope.waitUntil().'
    : 'Await the work before the job returns, or give it a scope of its own with container.runInScope().'
  const reason =
    hook === undefined
      ? `its scope has ended. ${advice}`
      : `the scope of ${hook} ended when the hook returned. For later work, such as a timer's, inject a singleton ` +
        'that has owned() or ownedAsync(), or call container.runInScope().'
  return about('FST_SCOPES_ENDED', name, `Cannot use ${name}: ${reason}`)
}

export const closed = (name: string): ScopesError =>
  about('FST_SCOPES_ENDED', name, `Cannot use ${name}: the container is closed. Finish this work before closing it.`)

export const reentered = (name: string): ScopesError =>
  about(
    'FST_SCOPES_CYCLE',
    name,
    `${name} was asked for while it was still being built. ` +
      'Keep the function that lazy() or factory() gives, and call it after construction.',
  )

export const notSupplied = (name: string): ScopesError =>
  about(
    'FST_SCOPES_NOT_SUPPLIED',
    name,
    `${name} has not been supplied to this scope. Call scope.supply(${name}, value) before anything needs it.`,
  )

export const noApp = (): ScopesError =>
  about(
    'FST_SCOPES_NOT_SUPPLIED',
    'APP',
    'APP was needed before the container had a Fastify instance. Give the plugin the module, not a ready container.',
  )

export const notSuppliable = (name: string): ScopesError =>
  about('FST_SCOPES_INVALID_SUPPLY', name, `${name} cannot be supplied. Declare it with bind(${name}).supplied().`)

export const suppliedTwice = (name: string): ScopesError =>
  about('FST_SCOPES_INVALID_SUPPLY', name, `${name} is in this scope already. Supply another in a nested scope.`)

export const notWeakable = (name: string): ScopesError =>
  about('FST_SCOPES_INVALID_INSTANCE', name, `${name} is not an object, so it cannot be weak. Use .lazySingleton().`)

export const frozenThenable = (name: string): ScopesError =>
  about(
    'FST_SCOPES_INVALID_INSTANCE',
    name,
    `${name} is a frozen thenable, which no promise can carry. Inject it into a service, or use resolve().`,
  )

export interface Failure {
  readonly name: string
  readonly error: unknown
}

export function disposalFailed(failures: readonly Failure[]): ScopesError {
  const lines = failures.map(({ name, error }) => `  ${name}: ${messageOf(error)}`)
  const message = `Cleaning up failed for these; everything else was disposed. See \`errors\`.\n\n${lines.join('\n')}`
  return new ScopesError('FST_SCOPES_DISPOSAL_FAILED', message, {
    path: failures.map(({ name }) => name),
    errors: failures.map(({ error }) => error),
  })
}

const ABORTS = {
  left: 'The client left before the response was complete.',
  closing: 'The application is closing and closeTimeout has run out.',
  abandoned: 'The request was still running abandonAfter milliseconds after its response ended.',
} as const

export const aborted = (why: keyof typeof ABORTS): ScopesError => new ScopesError('FST_SCOPES_ABORTED', ABORTS[why])

export const invalidKey = (kind: string, longest: number): ScopesError =>
  new ScopesError('FST_SCOPES_INVALID_KEY', `The ${kind} key must be a string of 1 to ${longest} characters.`, {
    path: [kind],
    statusCode: 400,
  })

export const full = (kind: string): ScopesError =>
  new ScopesError('FST_SCOPES_FULL', `Every ${kind} scope is in use. Try again shortly.`, {
    path: [kind],
    statusCode: 503,
  })

export const noSessionToStore = (name: string): ScopesError =>
  about(
    'FST_SCOPES_NO_SESSION',
    name,
    `The state "${name}" lives in request.session, and there is none here. Use it in a request that has a session.`,
  )

export const stateVersion = (name: string, stored: number, known: number): ScopesError =>
  about(
    'FST_SCOPES_STATE_VERSION',
    name,
    `The session holds "${name}" at version ${stored}, and this code reads version ${known}. It is left untouched. ` +
      (stored < known ? 'Add `migrate` to .persist().' : 'Run the newer release that wrote it.'),
  )

export const untrackedRoute = (route: string): ScopesError =>
  new ScopesError(
    'FST_SCOPES_UNTRACKED_ROUTE',
    `${route} was added before fastify-scopes had loaded, or outside its context, so its end cannot be seen. ` +
      'Add routes after `await app.register(fastifyScopes, …)`.',
  )

export const failedByHand = (): ScopesError =>
  new ScopesError('FST_SCOPES_FAILED', 'The work was marked as failed by scope.fail(), so nothing more commits.')

export const rolledBack = (): ScopesError =>
  new ScopesError('FST_SCOPES_FAILED', 'The work did not succeed, and has been rolled back.')

const RESOURCE_MISUSES = {
  unused: 'ended without calling use(). Return the promise of the call that lends the instance',
  twice: 'called use() twice. An instance is lent once, so turn off retries there',
  early:
    "ended while the instance was still in use, so its work is not stored. Return the promise of use(), and check the library's own timeout",
} as const

export const resourceMisused = (name: string, how: keyof typeof RESOURCE_MISUSES, cause?: unknown): ScopesError =>
  new ScopesError('FST_SCOPES_RESOURCE', `The .toResource() callback of ${name} ${RESOURCE_MISUSES[how]}.`, {
    path: [name],
    ...(cause !== undefined && { cause }),
  })

const CONFLICTS = {
  gone: 'The session has ended since this request began, so its change was not saved.',
  overtaken: 'Another request has changed this part of the session, so the change was not saved. Try again.',
} as const

export const sessionConflict = (why: keyof typeof CONFLICTS): ScopesError =>
  new ScopesError('FST_SCOPES_SESSION_CONFLICT', CONFLICTS[why], { statusCode: 409 })

export const sessionBusy = (cause?: unknown): ScopesError =>
  new ScopesError('FST_SCOPES_SESSION_BUSY', 'Other requests of this session are in the way. Try again shortly.', {
    statusCode: 503,
    ...(cause !== undefined && { cause }),
  })

export const noStoreToQueue = (name: string): ScopesError =>
  about(
    'FST_SCOPES_NO_SESSION',
    name,
    `The state "${name}" takes turns, which needs a store to load it from. Use @fastify/session, or drop \`concurrent\`.`,
  )

export const changedTooLate = (name: string): ScopesError =>
  about(
    'FST_SCOPES_TOO_LATE',
    name,
    `The state "${name}" changed after the session plugin had set its cookie. Change it before the onSend hooks.`,
  )

export const stillOpen = (counts: string): ScopesError =>
  new ScopesError('FST_SCOPES_STILL_OPEN', `Scopes are still open: ${counts}. Dispose each scope that you create.`)

export const notMocked = (name: string, type: string): ScopesError =>
  about('FST_SCOPES_MISSING', name, `${name} was not mocked for ${type}. Ask for a dependency that is not overridden.`)

/** What a client may see of a fault in production. */
export const CONCEALED = 'Internal Server Error'

/** Fastify takes only an Error for one. */
export function asError(reason: unknown): Error {
  if (reason instanceof Error) return reason
  const { message = reason ? messageOf(reason) : 'The commit failed without a reason.' } = Object(reason)
  return Object.assign(new Error(String(message), { cause: reason }), typeof reason === 'object' ? reason : {})
}

export const refusedHeader = (name: string): Error => new TypeError(`Node would refuse the header "${name}".`)

export const logs = {
  disposal: 'A disposer failed',
  rollback: 'A rollback failed',
  background: 'Work passed to waitUntil() failed',
  afterCommit: 'An afterCommit() callback failed',
  afterCommitDropped: 'The scope ended during its commit, so its afterCommit() callbacks did not run',
  lateCommit: 'A commit failed after the response had ended',
  brokenOff: 'The response was broken off, since neither a success nor an error would have been true',
  restore: 'Could not put back the session state after a failed request',
  unlock: 'Could not release the lock of a session',
  resourceLost: 'A resource ended before its owner',
  uncommitted: (label: string, names: readonly string[]): string =>
    `${label} succeeded, but ${names.join(', ')} did not commit. ` +
    'Call `await scope.commit()` after work in a hijacked reply, a late hook or waitUntil(), or use scope.runInScope()',
  abandoned: (route: string, after: number): string =>
    `The scope of ${route} was still held ${after} ms after its response ended, and has been disposed`,
  closeTimeout: (after: number): string => `Work was still running ${after} ms after closing began, and has been ended`,
  hanging: (name: string): string =>
    `Closing has outlasted closeTimeout, and is still waiting for ${name}. Set disposeTimeout to move on`,
  movedOn: (name: string, after: number): string => `Closing has moved on after waiting ${after} ms for ${name}`,
}
