import { ScopesError } from './scopes-error.js'

export const changesCollide = (name: string): ScopesError =>
  new ScopesError(
    'FST_SCOPES_SESSION_CONFLICT',
    `Other work has changed the same part of the state "${name}", so this change was not saved. Try again.`,
    { statusCode: 409 },
  )

/** Other work on the session has kept a change from being saved. */
export const isRefusal = (error: unknown): error is ScopesError =>
  error instanceof ScopesError && ['FST_SCOPES_SESSION_CONFLICT', 'FST_SCOPES_SESSION_BUSY'].includes(error.code)

export const sessionLogs = {
  lostWrite: (route: string, name: string): string =>
    `A change that ${route} made to the state "${name}" was not saved. It went to an array or object that was replaced when a unit of work changed that state. Read it from the service again after the unit.`,
  notTakenBack: (name: string): string =>
    `The state "${name}" was saved for work that then failed. It has been changed again since, so it was not put back.`,
  lostWithOuter: (name: string): string =>
    `A unit of work's change to the state "${name}" is not stored. It built on an unsaved change of the work around it, which did not commit.`,
  notReloaded: (name: string): string => `Could not load a unit of work's change to the state "${name}"`,
  notRenewed: 'Could not renew an unchanged session',
} as const
