// Teaches the compiler the option `inject` on Fastify's own routes. Fastify's type for a handler has two parameters, so
// this takes overloads. `Parameters<…>` reads a method's last overload, so each list ends with Fastify's last again.
import type {
  ContextConfigDefault,
  FastifySchema,
  RouteGenericInterface,
  RouteHandlerMethod,
  RouteOptions,
  RouteShorthandOptions,
  RouteShorthandOptionsWithHandler,
} from 'fastify'
import type { Dependency, ResolvedList } from '../../declare/dependencies.js'

/** Type arguments that are written out, such as a route's generics, leave none to be inferred from the list. */
type Injected<D extends readonly Dependency[]> = Dependency[] extends D ? never[] : ResolvedList<D>

type Injecting<Handler extends (...args: never) => unknown, D extends readonly Dependency[]> = (
  this: ThisParameterType<Handler>,
  request: Parameters<Handler>[0],
  reply: Parameters<Handler>[1],
  ...deps: Injected<D>
) => ReturnType<Handler>

declare module 'fastify' {
  interface RouteShorthandMethod<RawServer, RawRequest, RawReply, TypeProvider, Logger> {
    // Fastify's own, ahead of the others: the first overload that is tried decides how a generic handler is inferred.
    <
      Route extends RouteGenericInterface = RouteGenericInterface,
      Config = ContextConfigDefault,
      const Schema extends FastifySchema = FastifySchema,
    >(
      path: string,
      handler: RouteHandlerMethod<RawServer, RawRequest, RawReply, Route, Config, Schema, TypeProvider, Logger>,
    ): FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider>
    <
      Route extends RouteGenericInterface = RouteGenericInterface,
      Config = ContextConfigDefault,
      const Schema extends FastifySchema = FastifySchema,
      const D extends readonly Dependency[] = readonly Dependency[],
    >(
      path: string,
      options: RouteShorthandOptions<RawServer, RawRequest, RawReply, Route, Config, Schema, TypeProvider, Logger> & {
        /** The handler receives these after `request` and `reply`. Boot fails if one is missing. */
        readonly inject: D
      },
      handler: NoInfer<
        Injecting<RouteHandlerMethod<RawServer, RawRequest, RawReply, Route, Config, Schema, TypeProvider, Logger>, D>
      >,
    ): FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider>
    <
      Route extends RouteGenericInterface = RouteGenericInterface,
      Config = ContextConfigDefault,
      const Schema extends FastifySchema = FastifySchema,
      const D extends readonly Dependency[] = readonly Dependency[],
    >(
      path: string,
      options: RouteShorthandOptions<RawServer, RawRequest, RawReply, Route, Config, Schema, TypeProvider, Logger> & {
        /** The handler receives these after `request` and `reply`. Boot fails if one is missing. */
        readonly inject: D
        readonly handler: NoInfer<
          Injecting<RouteHandlerMethod<RawServer, RawRequest, RawReply, Route, Config, Schema, TypeProvider, Logger>, D>
        >
      },
    ): FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider>
    <
      Route extends RouteGenericInterface = RouteGenericInterface,
      Config = ContextConfigDefault,
      const Schema extends FastifySchema = FastifySchema,
    >(
      path: string,
      options: RouteShorthandOptionsWithHandler<
        RawServer,
        RawRequest,
        RawReply,
        Route,
        Config,
        Schema,
        TypeProvider,
        Logger
      >,
    ): FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider>
  }

  interface FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider> {
    route<
      Route extends RouteGenericInterface = RouteGenericInterface,
      Config = ContextConfigDefault,
      const Schema extends FastifySchema = FastifySchema,
      const D extends readonly Dependency[] = readonly Dependency[],
    >(
      options: Omit<
        RouteOptions<RawServer, RawRequest, RawReply, Route, Config, Schema, TypeProvider, Logger>,
        'handler' | 'schema'
      > & {
        readonly schema?: Schema
        /** The handler receives these after `request` and `reply`. Boot fails if one is missing. */
        readonly inject: D
        readonly handler: NoInfer<
          Injecting<RouteHandlerMethod<RawServer, RawRequest, RawReply, Route, Config, Schema, TypeProvider, Logger>, D>
        >
      },
    ): FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider>
    route<
      Route extends RouteGenericInterface = RouteGenericInterface,
      Config = ContextConfigDefault,
      const Schema extends FastifySchema = FastifySchema,
    >(
      options: RouteOptions<RawServer, RawRequest, RawReply, Route, Config, Schema, TypeProvider, Logger>,
    ): FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider>
  }
}
