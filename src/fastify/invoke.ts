import type { FastifyReply, FastifyRequest } from 'fastify'
import { Pending } from '../compile/pending.js'
import type { ModuleView } from '../container/view.js'
import type { Dependency } from '../declare/dependencies.js'
import { untrackedRoute } from '../errors/running.js'
import { isThenable } from '../scope/disposal.js'
import type { ScopeState } from '../scope/state.js'
import { routeName } from './attachment.js'
import { isForSocket, type Step } from './steps.js'
import { LIFE, type Tracked } from './symbols.js'

/** What boot needs to know of an injected handler or hook. */
export interface Injection {
  readonly deps: readonly Dependency[]
  /** For a hook: one that sees what `view` does, on whatever route it runs. */
  readonly seeing?: (view: ModuleView) => Step
}

const injections = new WeakMap<object, Injection>()

export const injectionOf = (fn: unknown): Injection | undefined => injections.get(fn as object)

function scopeOf(request: FastifyRequest): ScopeState {
  const scope = (request as Tracked)[LIFE]?.scope ?? (request.scope as ScopeState | undefined)
  if (scope === undefined) throw untrackedRoute(routeName(request))
  return scope
}

type Use = (resolved: unknown, self: unknown, request: unknown, reply: unknown) => unknown

/** A handler that resolves `asked` in the request's scope, then calls `use`. */
export function handlerFor(asked: Dependency | readonly Dependency[], use: Use): Step {
  const handler: Step = function (first, second) {
    const forSocket = isForSocket(first, second)
    const scope = scopeOf((forSocket ? second : first) as FastifyRequest)
    const entry = (scope.view as ModuleView).entry(asked, 'the handler')
    const resolved = entry.run(scope)
    if (!(entry.async && resolved instanceof Pending)) return use(resolved, this, first, second)
    return resolved.map(scope, (instance) => {
      const result = use(instance, this, first, second)
      // It will reply from a callback; a promise of nothing would have Fastify reply now.
      return result === undefined && !forSocket ? second : result
    })
  }
  if (Array.isArray(asked)) injections.set(handler, { deps: asked })
  return handler
}

export function hookFor(deps: readonly Dependency[], fn: Step, view?: ModuleView): Step {
  const hook: Step = function (...args) {
    const done = typeof args.at(-1) === 'function' ? (args.pop() as Step) : undefined
    const [request, reply] = args as [FastifyRequest, FastifyReply | undefined]
    const scope = scopeOf(request)
    const life = (request as Tracked)[LIFE]?.attachment.lifeOf(request, reply)
    const { sends } = life ?? {}
    const entry = (view ?? (scope.view as ModuleView)).entry(deps, 'the hook')
    // Returning the reply holds Fastify back from going on to the handler, should the hook forget to.
    const settle = (result: unknown): unknown => (life?.sends === sends ? result : reply)
    const call = (values: unknown): unknown => {
      const result = fn.call(this, ...(values as unknown[]), ...args)
      return result !== reply && isThenable(result) ? Promise.resolve(result).then(settle) : settle(result)
    }
    const resolved = entry.run(scope)
    if (entry.async && resolved instanceof Pending) return resolved.map(scope, call)
    const result = call(resolved)
    if (done === undefined || isThenable(result)) return Promise.resolve(result)
    done(null, result)
    return undefined
  }
  injections.set(hook, { deps, seeing: (other) => hookFor(deps, fn, other) })
  return hook
}
