// Handlers and hooks that resolve their dependencies in the request's scope before they run.
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Entry } from '../../compile/entry.js'
import type { ModuleView } from '../../container/view.js'
import { type Dependency, firstNameIn } from '../../declare/dependencies.js'
import { tooManyParameters } from '../../errors/route-warnings.js'
import { untrackedRoute } from '../../errors/running.js'
import type { PlanNode } from '../../graph/node.js'
import type { ScopeState } from '../../scope/state.js'
import { isThenable } from '../../util/promises.js'
import { isForSocket } from '../compat/websocket.js'
import { type AnyFunction, withPropertiesOf } from '../instrumentation/functions.js'
import { declaring, injections, type ResolveAndInvoke, type Use } from '../instrumentation/injection.js'
import { routeName } from '../lifecycle/plugin-state.js'
import { REQUEST_CONTEXT, type Tracked } from '../lifecycle/request-context.js'

function scopeOf(request: FastifyRequest): ScopeState {
  const scope = (request as Tracked)[REQUEST_CONTEXT]?.scope ?? (request.scope as ScopeState | undefined)
  if (scope === undefined) throw untrackedRoute(routeName(request))
  return scope
}

/** Calls `use` with what the entry gives. There is a promise only if that has to wait, and `nothing` stands in it for `undefined`. */
function withResolved(
  entry: Entry,
  scope: ScopeState,
  use: Use,
  self: unknown,
  args: unknown[],
  nothing: unknown,
): unknown {
  const resolved = entry.run(scope)
  if (!entry.isPending(resolved)) return use(resolved, self, args)
  return new Promise((resolve, failed) => {
    const made = (instance: unknown): void => {
      try {
        const result = use(instance, self, args)
        resolve(result === undefined ? nothing : result)
      } catch (error) {
        failed(error)
      }
    }
    resolved.waiter = { made, failed }
  })
}

/** Other plugins read the name and the properties of `original` from its wrapper. */
export function named(original: unknown, wrapper: AnyFunction): AnyFunction {
  if (typeof original !== 'function') return wrapper
  return withPropertiesOf(original, wrapper, original.name === '' ? ['length', 'name'] : ['length'])
}

export function handlerFor({ entryIn, use }: ResolveAndInvoke): AnyFunction {
  const handler: AnyFunction = function (...args) {
    const forSocket = isForSocket(args[0], args[1])
    const scope = scopeOf(args[forSocket ? 1 : 0] as FastifyRequest)
    // One that returns nothing will reply from a callback; a promise of nothing would have Fastify reply now.
    return withResolved(entryIn(scope.view as ModuleView), scope, use, this, args, forSocket ? undefined : args[1])
  }
  return Object.defineProperty(handler, 'length', { value: 2 })
}

/** A handler that gets `deps` before Fastify's arguments or, for the option `inject`, after `request` and `reply`. */
export function injectedHandler(deps: readonly Dependency[], fn: AnyFunction, position: 0 | 2): AnyFunction {
  const resolveAndInvoke: ResolveAndInvoke = {
    entryIn: (view) => view.entry(deps, 'the handler'),
    use: (values, self, args) => fn.apply(self, args.toSpliced(position, 0, ...(values as unknown[]))),
  }
  const handler = handlerFor(resolveAndInvoke)
  const declare = (view: ModuleView, label: string): PlanNode => {
    const node = view.declare(deps, label)
    const passed = deps.length + 2
    if (fn.length > passed) view.warn(tooManyParameters(node.name, fn.length, passed, view.module))
    return node
  }
  injections.set(handler, { declare, resolveAndInvoke })
  return named(fn, handler)
}

export function errorHandlerFor(deps: readonly Dependency[], fn: AnyFunction, view?: ModuleView): AnyFunction {
  const use: Use = (values, self, args) => fn.call(self, ...(values as unknown[]), ...args)
  const errorHandler: AnyFunction = function (...args) {
    const scope = scopeOf(args[1] as FastifyRequest)
    const entry = (view ?? (scope.view as ModuleView)).entry(deps, 'the error handler')
    return withResolved(entry, scope, use, this, args, args[2])
  }
  injections.set(errorHandler, { declare: declaring(deps), seeing: (other) => errorHandlerFor(deps, fn, other) })
  return named(fn, errorHandler)
}

export function hookFor(deps: readonly Dependency[], fn: AnyFunction, view?: ModuleView): AnyFunction {
  const hook: AnyFunction = function (...args) {
    const done = typeof args.at(-1) === 'function' ? (args.pop() as AnyFunction) : undefined
    const [request, reply] = args as [FastifyRequest, FastifyReply | undefined]
    const scope = scopeOf(request)
    const context = (request as Tracked)[REQUEST_CONTEXT]
    if (reply !== undefined && context?.reply === undefined) context?.meetReply(reply)
    const replies = context?.replies
    const entry = (view ?? (scope.view as ModuleView)).entry(deps, 'the hook')
    // Returning the reply holds Fastify back from going on to the handler, should the hook forget to.
    const settle = (result: unknown): unknown => (context?.replies === replies ? result : reply)
    const call: Use = (values) => {
      const result = fn.call(this, ...(values as unknown[]), ...args)
      return result !== reply && isThenable(result) ? Promise.resolve(result).then(settle) : settle(result)
    }
    const result = withResolved(entry, scope, call, this, args, undefined)
    if (done === undefined || isThenable(result)) return Promise.resolve(result)
    done(null, result)
    return undefined
  }
  injections.set(hook, { declare: declaring(deps), seeing: (other) => hookFor(deps, fn, other) })
  return named(fn, Object.defineProperty(hook, 'name', { value: firstNameIn(deps) ?? 'hook' }))
}
