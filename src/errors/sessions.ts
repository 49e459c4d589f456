import { ScopesError } from './scopes-error.js'

export const changesCollide = (name: string): ScopesError =>
  new ScopesError(
    'FST_SCOPES_SESSION_CONFLICT',
    `Other work has changed the same part of the state "${name}", so this change was not saved. Try again.`,
    { statusCode: 409 },
  )

export const sessionLogs = {
  notTakenBack: (name: string): string =>
    `The state "${name}" was saved for work that then failed. It has been changed again since, so it was not put back.`,
  lostWithOuter: (name: string): string =>
    `A unit of work's change to the state "${name}" is not stored. It built on an unsaved change of the work around it, which did not commit.`,
  notReloaded: (name: string): string => `Could not load a unit of work's change to the state "${name}"`,
  notRenewed: 'Could not renew an unchanged session',
} as const
