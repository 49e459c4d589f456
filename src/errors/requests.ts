// The text of what the plugin says about its registrations, and about requests that hold work for long.
import { fault } from './path.js'
import { ScopesError } from './scopes-error.js'

export function aroundRegistration(): ScopesError {
  const what =
    'fastify-scopes is registered around a context that has a registration of its own. ' +
    "The routes of that context see only their own container, even in this one's injected hooks."
  const fix = 'Register it once and import the other root module, or give each registration a context of its own.'
  return fault('FST_SCOPES_INVALID_OPTION', what, [], fix)
}

export function injectBeforePlugin(routes: readonly string[]): ScopesError {
  const what = `The option inject of ${routes.join(', ')} fills nothing, since fastify-scopes had not loaded when that was added.`
  return fault('FST_SCOPES_UNTRACKED_ROUTE', what, [], 'Add routes after `await app.register(fastifyScopes, …)`.')
}

export const notWritten = (): ScopesError =>
  new ScopesError('FST_SCOPES_ABORTED', 'This was not written, since the response has ended or its work has failed.')

export const requestLogs = {
  heldForBody: (route: string, names: readonly string[]): string =>
    `${route} holds uncommitted work (${names.join(', ')}) while it waits for its body, ` +
    'so slow uploads can use up a connection pool. Move the hook that starts the work to preValidation, or use scope.runInScope()',
  heldForSocket: (route: string, names: readonly string[]): string =>
    `${route} holds uncommitted work (${names.join(', ')}) for as long as its WebSocket is open. ` +
    'Do the work in scope.runInScope(), or call `await scope.commit()` after it',
  lostAfterLeaving: (route: string, cause: Error): string =>
    `The work of ${route} was not committed, and its client has left, so it was not told. ${cause.message}`,
  hijackedCommit: 'The work of a hijacked reply failed, so it was answered with an error',
}
