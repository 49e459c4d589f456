import './fastify/routes/inject-option.js'

export { createContainer } from './container/container.js'
export type { Container, ContainerOptions, ScopeCounts } from './container/types.js'
export type { ControllerOptions, RouteOptions } from './declare/annotations.js'
export { type AnyBinding, type Binding, bind, decorate } from './declare/binding.js'
export type { Outcome, Persistence } from './declare/binding-data.js'
export { APP, BINDING, type BindingInfo, LOGGER, REPLY, REQUEST, SCOPE, SIGNAL } from './declare/built-ins.js'
export { bindAll, type Convention, importFolder, modulesIn, type Namespaces } from './declare/conventions.js'
export {
  All,
  Controller,
  type Decorator,
  Delete,
  Get,
  type HandlerDecorator,
  Head,
  Inject,
  Injectable,
  type InjectDecorator,
  type InjectingDecorator,
  Options,
  Patch,
  Post,
  Put,
  type RouteDecorator,
} from './declare/decorators.js'
export {
  all,
  bundle,
  current,
  currentAsync,
  type DependenciesFor,
  type Dependency,
  type Form,
  factory,
  factoryAsync,
  fresh,
  injector,
  injectorAsync,
  keyed,
  keyedAsync,
  lazy,
  lazyAsync,
  type Mistake,
  named,
  type Owned,
  optional,
  owned,
  ownedAsync,
  type Resolved,
  type ResolvedList,
  scopeKey,
  value,
} from './declare/dependencies.js'
export { type Fallback, selfBinding } from './declare/fallback.js'
export { type Generic, type GenericToken, genericToken, TYPE_ARGUMENT } from './declare/generics.js'
export {
  type ArgumentsOf,
  type CheckInject,
  injectFor,
  type StaticInject,
} from './declare/inject-list.js'
export { type Call, type Interceptor, intercept, type ServiceInfo } from './declare/interception.js'
export { type Class, type Constructor, type InstanceOf, type Key, type Token, token } from './declare/keys.js'
export {
  type Binds,
  defineModule,
  type Module,
  type ModuleHook,
  type ModuleOptions,
  type Mount,
  moduleHook,
  type Route,
  type RouteMethod,
  route,
  routeModule,
  servicesOf,
} from './declare/module.js'
export { profile } from './declare/profiles.js'
export type { PlainTypeProvider, RouteRequest, SchemaParts } from './declare/route-request.js'
export {
  defineScope,
  type ScopeKind,
  type ScopeOptions,
  SESSION,
  type SessionLock,
  type SessionOptions,
} from './declare/scope-kinds.js'
export {
  asBoolean,
  asInteger,
  asNumber,
  asText,
  asUrl,
  type Parser,
  type StandardSchema,
  setting,
} from './declare/settings.js'
export { type ErrorCode, type ErrorDetails, ScopesError } from './errors/scopes-error.js'
export type { Strictness } from './errors/strictness.js'
export { fastifyScopes, fastifyScopes as default, type ScopesOptions, scopesRoutes } from './fastify/plugin.js'
export { injected, injectedErrorHandler, injectedHook } from './fastify/routes/injected.js'
export type {
  BindingDescription,
  Description,
  EdgeDescription,
  HandlerDescription,
  ModuleDescription,
  RouteDescription,
} from './graph/describe/describe.js'
export type { GraphOptions, InjectionPoints } from './graph/options.js'
export { type InspectorOptions, scopesInspector } from './inspect/inspector.js'
export type { ScopeEvent } from './scope/diagnostics.js'
export type { RunOptions, Scope } from './scope/scope.js'
