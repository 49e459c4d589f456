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

export function tooManyParameters(route: string, taken: number, passed: number, module: Named): ScopesError {
  const what = `The handler of ${route} takes ${taken} parameters, but its list, request and reply fill only ${passed}.`
  const fix = 'Complete its dependency list. If a parameter may be left out, give it a default, such as = undefined.'
  return warning('FST_SCOPES_UNDECLARED', what, fix, module)
}

export function filledTwice(handler: string, position: number, module: Named): ScopesError {
  const what = `Parameter ${position + 1} of ${handler} has one key from @Inject and another from the option inject.`
  return concerning(fault('FST_SCOPES_INVALID_BINDING', what, [], 'Keep one of the two.'), module)
}

export function noRoomForRequest(handler: string, module: Named): ScopesError {
  const what = `${handler} handles a route, so what is injected comes after request and reply, where it has no parameter.`
  return warning('FST_SCOPES_UNDECLARED', what, 'Give it the parameters (request, reply, …dependencies).', module)
}

export function takesNoRequest(handler: string, position: number, type: string, module: Named): ScopesError {
  const [name, right] = position === 0 ? ['request', 'FastifyRequest'] : ['reply', 'FastifyReply']
  const what = `Parameter ${position + 1} of ${handler} is declared as ${type}, but it receives the ${name}.`
  const fix =
    'Give it the parameters (request, reply, …dependencies), and read an id or a body from the request. ' +
    `If it is the ${name}, declare it as ${right}.`
  return warning('FST_SCOPES_UNDECLARED', what, fix, module)
}

export function misspeltOption(controller: string, name: string, meant: string, module: Named): ScopesError {
  const what = `${controller} has the route option "${name}", which Fastify ignores.`
  return warning('FST_SCOPES_INVALID_OPTION', what, `Did you mean ${meant}? Data of your own goes in config.`, module)
}

export function schemaAsOptions(handler: string, part: string, module: Named): ScopesError {
  const what = `The route of ${handler} has "${part}" among its options, where Fastify ignores it.`
  return warning('FST_SCOPES_INVALID_OPTION', what, `Put it in the option schema: { schema: { ${part} } }.`, module)
}

export function optionsNotStatic(controller: string, module: Named): ScopesError {
  const what = `The routeOptions of ${controller} are not static, so its routes do not get them.`
  return warning('FST_SCOPES_UNGUARDED', what, 'Write static routeOptions. If it is something else, rename it.', module)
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
    'Repeat the hook in the new decorator. If it is meant to go, give that an empty list, HOOK: [], and put any new guard in another kind of hook.',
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

/** The first few, since a module may have hundreds. */
const some = (routes: readonly string[]): string =>
  routes.length > 3 ? `${routes.slice(0, 3).join(', ')} and ${routes.length - 3} more` : routes.join(', ')

/** A module that two others serve at one path. */
export interface Contested {
  readonly module: string
  readonly path: string
  readonly routes: readonly string[]
  readonly guards: readonly string[]
}

export function mountLost({ module, path, routes, guards }: Contested, open: Named, guarded: Named): ScopesError {
  const what =
    `Modules ${open.name} and ${guarded.name} both serve ${module} at ${path}. The mount in ${open.name} wins, ` +
    `which leaves ${some(routes)} outside the setup of ${guards.join(' and ')}.`
  const fix = `Remove the mount in ${open.name}. If these routes are meant to be open, do not serve them in ${guarded.name}.`
  return warning('FST_SCOPES_UNGUARDED', what, fix, open, guarded)
}

/** Where an addition stands. */
export type Adder = 'plugin' | 'root' | 'module'

export function coversNoRoute(additions: readonly string[], module: Named, adder: Adder): ScopesError {
  const adds = `adds the ${additions.join(' and the ')}, which no route gets`
  const setup = `setup of module ${module.name}`
  const texts: Record<Adder, readonly [string, string]> = {
    plugin: [
      `A plugin in the ${setup} ${adds}: Fastify keeps it to that plugin's own routes.`,
      'Wrap the plugin in fastify-plugin, or add it in the setup itself.',
    ],
    root: [
      `The ${setup} ${adds}: it covers only the routes of modules, and those have none.`,
      'Add it to the application itself, or add the routes that it is for in that setup.',
    ],
    module: [
      `The ${setup} ${adds}: it covers only the routes that are served under that module.`,
      'Add it in the setup of the root module, or mount the modules that it is for with routeModule(). ' +
        `If only the services of ${module.name} are needed, import servicesOf(${module.name}).`,
    ],
  }
  return warning('FST_SCOPES_UNGUARDED', ...texts[adder], module)
}

/** A hook of an imported module, and a route that is served beside that module. */
export interface Bypass {
  readonly hook: string
  readonly route: string
  readonly guarded: Named
  readonly open: Named
}

export function importNotGuarded({ hook, route, guarded, open }: Bypass, host: Named): ScopesError {
  const what =
    `The ${hook} in the setup of module ${guarded.name} does not cover ${route} of ${open.name}, which it imports: ` +
    'an import is served beside its importer, and not under it.'
  const fix =
    `To guard it, import servicesOf(${open.name}) in ${guarded.name}, and mount it there with routeModule(). ` +
    `If it is meant to be outside, import ${open.name} in ${host.name} too.`
  return warning('FST_SCOPES_UNGUARDED', what, fix, guarded, open)
}

export function hookNotGlobal({ hook, route, guarded }: Bypass): ScopesError {
  const what =
    `The ${hook} in the setup of module ${guarded.name} does not cover other modules' routes, such as ${route}: ` +
    'global shares only its exports.'
  const fix =
    'Add it in the setup of the root module. ' +
    `If it is only for the routes of ${guarded.name}, put it in their options, or in those of their controller.`
  return warning('FST_SCOPES_UNGUARDED', what, fix, guarded)
}

export function addedTooLate(addition: string, route: string, module: Named): ScopesError {
  const what = `The ${addition} was added after the modules were served, so it misses their routes, such as ${route}.`
  const fix =
    'Add it, or register the plugin that adds it, before fastifyScopes. Or pass serve: false, and register ' +
    'scopesRoutes after it. If it is only for other routes, put it with those into a plugin of their own.'
  return warning('FST_SCOPES_ORDER', what, fix, module)
}
