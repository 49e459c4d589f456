// The text of what boot finds wrong with routes, their handlers and their guards.
import { concerning, type Named } from './locations.js'
import { fault, type PathStep } from './path.js'
import type { ErrorCode, ScopesError } from './scopes-error.js'
import { since } from './strictness.js'

type Path = readonly PathStep[]

const warning = (code: ErrorCode, what: string, fix: string, ...modules: readonly Named[]): ScopesError =>
  since('0.3', concerning(fault(code, what, [], fix), ...modules))

export function unfilledParameter(handler: string, position: number, module: Named): ScopesError {
  const what = `Nothing fills parameter ${position + 1} of ${handler}: a route passes only request and reply.`
  const fix =
    "Put @Inject(key) on the parameter, or list the key in the route's option inject. " +
    'If it may be left out, give it a default, such as = undefined.'
  return warning('FST_SCOPES_UNDECLARED', what, fix, module)
}

export function filledTwice(handler: string, position: number, module: Named): ScopesError {
  const what = `Parameter ${position + 1} of ${handler} has one key from @Inject and another from the option inject.`
  return concerning(fault('FST_SCOPES_INVALID_BINDING', what, [], 'Keep one of the two.'), module)
}

export function noRoomForRequest(handler: string, module: Named): ScopesError {
  const what = `${handler} handles a route, so what its @Inject lists comes after request and reply.`
  return warning('FST_SCOPES_UNDECLARED', what, 'Give it the parameters (request, reply, …dependencies).', module)
}

export function handlerAsInjectionMethod(handler: string, path: Path): ScopesError {
  const what = `${handler} handles a route, so it is not called when an instance is made.`
  const fix = "List its dependencies in the route's option inject, or give the other job to a method of its own."
  return since('0.3', fault('FST_SCOPES_INVALID_BINDING', what, path, fix))
}

export function parameterOfNoRoute(method: string, path: Path): ScopesError {
  const what = `${method} has @Inject on a parameter, but it handles no route.`
  const fix = 'Give it a route. To have it called after construction, put @Inject(a, b, …) on the method itself.'
  return fault('FST_SCOPES_INVALID_BINDING', what, path, fix)
}

export function probablyNoMethod(type: string, method: string, module: Named): ScopesError {
  const what = `A route names ${type}.${method}, but ${type} has no method or field of that name.`
  const fix = `Name a method of the class. If instances get this one later, declare it as a field of ${type}.`
  return warning('FST_SCOPES_INVALID_BINDING', what, fix, module)
}

const DROPS = {
  secondController: ['a second @Controller replaces the options of the first', 'Give the class one @Controller.'],
  decoratedAgain: [
    'a subclass that decorates the method again replaces its routes',
    'Repeat the hook in the new decorator. If the route is meant to be open, give that an empty list: HOOK: [].',
  ],
  boundClass: [
    'routes take their options from the class that is listed, and not from the class that it is bound to',
    'Name the class that has the hook in controllers or in route(), or move the hook to the class that is named.',
  ],
} as const

export type Drop = keyof typeof DROPS

export function guardDropped(why: Drop, subject: string, hook: string, name: string, module: Named): ScopesError {
  const [cause, fix] = DROPS[why]
  const what = `The ${hook} hook ${name} does not guard ${subject}: ${cause}.`
  return warning('FST_SCOPES_UNGUARDED', what, fix.replace('HOOK', hook), module)
}
