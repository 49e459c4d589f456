import type {
  ContextConfigDefault,
  FastifyBaseLogger,
  FastifyError,
  FastifyInstance,
  FastifyReply,
  FastifyRequest,
  FastifySchema,
  FastifyTypeProvider,
  FastifyTypeProviderDefault,
  RawReplyDefaultExpression,
  RawRequestDefaultExpression,
  RawServerBase,
  RawServerDefault,
  RouteGenericInterface,
  RouteHandlerMethod,
} from 'fastify'
import type { Dependency, ResolvedList } from '../../declare/dependencies.js'
import { invalidOption } from '../../errors/wiring.js'
import type { AnyFunction } from '../instrumentation/functions.js'
import { errorHandlerFor, hookFor, injectedHandler } from './invoke.js'

function checked(name: string, deps: readonly Dependency[], fn: unknown): readonly Dependency[] {
  if (Array.isArray(deps) && typeof fn === 'function') return [...deps]
  throw invalidOption(`The arguments of ${name}()`, 'a dependency list and a function')
}

// `injected` and `injectedHook` repeat Fastify's type parameters: only so does a type provider's inference reach `request`.

/**
 * Makes a handler for any Fastify route, or for `setNotFoundHandler`. It receives its dependencies, then `request` and
 * `reply`, and its result is sent once the request's work has committed.
 *
 * Boot fails if a dependency is missing. If the handler or a constructor throws, the work rolls back, and the error
 * goes to the error handler.
 * @example app.get('/count', injected([Orders], (orders) => orders.count()))
 */
export function injected<
  const D extends readonly Dependency[],
  Server extends RawServerBase = RawServerDefault,
  RawRequest extends RawRequestDefaultExpression<Server> = RawRequestDefaultExpression<Server>,
  RawReply extends RawReplyDefaultExpression<Server> = RawReplyDefaultExpression<Server>,
  Route extends RouteGenericInterface = RouteGenericInterface,
  Config = ContextConfigDefault,
  Schema extends FastifySchema = FastifySchema,
  Provider extends FastifyTypeProvider = FastifyTypeProviderDefault,
  Logger extends FastifyBaseLogger = FastifyBaseLogger,
>(
  deps: D,
  handler: NoInfer<
    (
      this: FastifyInstance<Server, RawRequest, RawReply, Logger, Provider>,
      ...args: [
        ...ResolvedList<D>,
        request: FastifyRequest<Route, Server, RawRequest, Schema, Provider, Config, Logger>,
        reply: FastifyReply<Route, Server, RawRequest, RawReply, Config, Schema, Provider>,
      ]
    ) => ReturnType<RouteHandlerMethod<Server, RawRequest, RawReply, Route, Config, Schema, Provider, Logger>>
  >,
): RouteHandlerMethod<Server, RawRequest, RawReply, Route, Config, Schema, Provider, Logger> {
  return injectedHandler(checked('injected', deps, handler), handler as AnyFunction, 0) as never
}

/**
 * Makes a hook for any Fastify route or context. It receives its dependencies, then `request`, `reply`, and the payload
 * or error where the hook has one. Boot fails if a dependency is missing.
 *
 * It never calls `done`. It returns to let the request go on, and throws or replies to stop it; returning `false`
 * refuses nothing. A route's generics type `request`, but a type provider does not.
 * @example app.addHook('preHandler', injectedHook([Guard], (guard, request) => guard.check(request)))
 */
export function injectedHook<
  const D extends readonly Dependency[],
  Server extends RawServerBase = RawServerDefault,
  RawRequest extends RawRequestDefaultExpression<Server> = RawRequestDefaultExpression<Server>,
  RawReply extends RawReplyDefaultExpression<Server> = RawReplyDefaultExpression<Server>,
  Route extends RouteGenericInterface = RouteGenericInterface,
  Config = ContextConfigDefault,
  Schema extends FastifySchema = FastifySchema,
  Provider extends FastifyTypeProvider = FastifyTypeProviderDefault,
  Logger extends FastifyBaseLogger = FastifyBaseLogger,
>(
  deps: D,
  hook: (
    this: FastifyInstance<Server, RawRequest, RawReply, Logger, Provider>,
    ...args: [
      ...ResolvedList<D>,
      request: FastifyRequest<Route, Server, RawRequest, Schema, Provider, Config, Logger>,
      reply: FastifyReply<Route, Server, RawRequest, RawReply, Config, Schema, Provider>,
      payload: unknown,
    ]
  ) => unknown,
): (
  request: FastifyRequest<Route, Server, RawRequest, Schema, Provider, Config, Logger>,
  reply: FastifyReply<Route, Server, RawRequest, RawReply, Config, Schema, Provider>,
) => Promise<unknown> {
  return hookFor(checked('injectedHook', deps, hook), hook as AnyFunction) as never
}

/**
 * Makes an error handler for a context or a route. It receives its dependencies, then `error`, `request` and `reply`,
 * and sees what the context that it is set in sees, whichever module's route has failed. The request's work can no
 * longer commit, so store anything with `request.scope.runInScope`. Set it in the root module's `setup`, or before the
 * plugin is registered. A later one would miss the modules' routes.
 * @example
 * app.setErrorHandler(injectedErrorHandler([LOGGER], (log, error, request, reply) => {
 *   log.error(error)
 *   reply.code(error.statusCode ?? 500).send({ code: error.code })
 * }))
 */
export function injectedErrorHandler<const D extends readonly Dependency[], Failure = FastifyError>(
  deps: D,
  handler: (
    this: FastifyInstance,
    ...args: [...ResolvedList<D>, error: Failure, request: FastifyRequest, reply: FastifyReply]
  ) => unknown,
): (error: Failure, request: FastifyRequest, reply: FastifyReply) => void {
  return errorHandlerFor(checked('injectedErrorHandler', deps, handler), handler as AnyFunction)
}
