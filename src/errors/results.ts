// The text of what is wrong with the result of a factory, an `onCreate` or an injection method.
import { fault, type PathStep } from './path.js'
import type { ScopesError } from './scopes-error.js'
import { since } from './strictness.js'

type Path = readonly PathStep[]

/** What has returned a promise: one of a binding's functions, or an injection method. */
export type Unawaited = 'onCreate' | 'toFactory' | { readonly method: PropertyKey; readonly of?: string | undefined }

const FIXES = {
  onCreate:
    'Use .onCreateAsync(). If the work is meant to go on in the background, catch its errors and return nothing.',
  toFactory: 'Use .toAsyncFactory(). If the promise itself is the service, add .external().',
  method:
    'Have the method only keep its arguments, and do the rest in .onCreateAsync(). ' +
    'If the work is meant to go on in the background, catch its errors and return nothing.',
}

const subjectOf = (call: Unawaited, service: string | undefined): string =>
  typeof call === 'string'
    ? `the .${call}() of ${service}`
    : `the injection method ${String(call.method)} of ${call.of ?? service}`

const fixOf = (call: Unawaited): string => FIXES[typeof call === 'string' ? call : 'method']

export function promiseNotAwaited(call: Unawaited, path: Path): ScopesError {
  const what = `Nothing awaits the promise that ${subjectOf(call, path.at(-1)?.name)} returns.`
  return since('0.3', fault('FST_SCOPES_ASYNC', what, path, fixOf(call)))
}

export function factoryGaveUndefined(path: Path): ScopesError {
  const what = `The factory of the singleton ${path.at(-1)?.name} gave undefined.`
  const fix =
    "If it reads a decoration from APP, make that before the plugin is registered: one from a module's setup is not on " +
    'APP. Otherwise check that it returns its value. If there is meant to be none, return null.'
  return since('0.3', fault('FST_SCOPES_INVALID_INSTANCE', what, path, fix))
}

export function asyncPredicate(module: string): ScopesError {
  const what = `A predicate of intercept() in module ${module} returns a promise, which counts as true for every service.`
  return since('0.3', fault('FST_SCOPES_ASYNC', what, [], 'Make it synchronous.'))
}

export const logs = {
  rejected: (call: Unawaited, service: string): string =>
    `The promise from ${subjectOf(call, service)} was rejected, and the container does not await it. ${fixOf(call)}`,
  singletonFailed: (service: string): string => `The singleton ${service} failed to start`,
}
