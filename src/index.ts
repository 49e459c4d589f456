export { createContainer } from './container/container.js'
export type { Container, ContainerOptions, ScopeCounts } from './container/types.js'
export type { ControllerOptions, RouteOptions } from './declare/annotations.js'
export { type AnyBinding, type Binding, bind, decorate } from './declare/binding.js'
export type { Outcome, Persistence } from './declare/binding-data.js'
export { APP, BINDING, type BindingInfo, LOGGER, REPLY, REQUEST, SCOPE, SIGNAL } from './declare/built-ins.js'
export { bindAll, type Convention, importFolder, modulesIn } from './declare/conventions.js'
export {
  All,
  Controller,
  Delete,
  Get,
  Head,
  Inject,
  Injectable,
  Options,
  Patch,
  Post,
  Put,
} from './declare/decorators.js'
export {
  all,
  bundle,
  current,
  currentAsync,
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
  named,
  type Owned,
  optional,
  owned,
  ownedAsync,
  type Resolved,
  scopeKey,
  value,
} from './declare/dependencies.js'
export { type Fallback, selfBinding } from './declare/fallback.js'
export { type Generic, type GenericToken, genericToken, TYPE_ARGUMENT } from './declare/generics.js'
export { injectFor } from './declare/inject-list.js'
export { type Call, type Interceptor, intercept, type ServiceInfo } from './declare/interception.js'
export { type Class, type Key, type Token, token } from './declare/keys.js'
export {
  defineModule,
  type Module,
  type ModuleHook,
  type ModuleOptions,
  type Mount,
  moduleHook,
  type Route,
  route,
  routeModule,
  servicesOf,
} from './declare/module.js'
export { profile } from './declare/profiles.js'
export {
  defineScope,
  type ScopeKind,
  type ScopeOptions,
  SESSION,
  type SessionLock,
  type SessionOptions,
} from './declare/scope-kinds.js'
export { asBoolean, asInteger, asNumber, asText, asUrl, type Parser, setting } from './declare/settings.js'
export { type ErrorCode, ScopesError } from './errors/scopes-error.js'
export type { Strictness } from './errors/strictness.js'
export { fastifyScopes, fastifyScopes as default, type ScopesOptions, scopesRoutes } from './fastify/plugin.js'
export { injected, injectedErrorHandler, injectedHook } from './fastify/routes/injected.js'
export type { RouteRequest } from './declare/route-request.js'
export type { Description } from './graph/describe/describe.js'
export type { InjectionPoints } from './graph/options.js'
export { type InspectorOptions, scopesInspector } from './inspect/inspector.js'
export type { ScopeEvent } from './scope/diagnostics.js'
export type { RunOptions, Scope } from './scope/scope.js'
