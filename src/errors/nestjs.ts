// The text of the warning about what is left of NestJS on a class.
import { fault, type PathStep } from './path.js'
import type { ScopesError } from './scopes-error.js'
import { since } from './strictness.js'

const replaced = (counterpart: string): string => `Remove it, and ${counterpart}.`
const called = (callback: string, method: string): string =>
  `Add .${callback}((instance) => instance.${method}()) to its binding. Any such callback silences this warning.`

/** For each leftover: what it is, and what takes its place. */
const LEFTOVERS = {
  guard: [
    '@UseGuards, so no guard runs',
    replaced(
      'give the route or its @Controller a hook that throws to refuse, since returning false does not: { preValidation: injectedHook([Guard], …) }',
    ),
  ],
  metadata: [
    '@SetMetadata, which no guard reads',
    "Put the value in the route option config, and have a hook read request.routeOptions.config. If your own code reads the metadata, the same key in a route's config silences this warning.",
  ],
  pipe: ['@UsePipes, so no pipe checks the input', replaced("give the route a schema: @Post('/', { schema })")],
  interceptor: [
    '@UseInterceptors, so no interceptor runs',
    replaced('use a preSerialization or onSend hook for responses, or intercept() for methods'),
  ],
  filter: ['@UseFilters, so no filter runs', replaced('use the route option errorHandler, or setErrorHandler')],
  parameter: [
    'parameter decorators, such as @Body or @Param, but it receives request and reply',
    'Remove them, and read request.body, request.params or request.query. For the user or a service, ' +
      'add a parameter with the @Inject(key) of fastify-scopes after request and reply.',
  ],
  httpCode: ['@HttpCode, so the status stays 200', replaced('call reply.code()')],
  header: ['@Header, so the header is not sent', replaced('call reply.header()')],
  redirect: ['@Redirect, so nothing redirects', replaced('call reply.redirect()')],
  render: ['@Render, so no template is rendered', replaced('call reply.view() of @fastify/view')],
  version: ['version, so it answers every version', replaced('use the route option constraints: { version }')],
  host: ['host, so it answers every host', replaced('use the route option constraints: { host }')],
  route: ['route decorator, so it is not served', 'Import @Get, @Post and the others from fastify-scopes.'],
  controller: ['@Controller, so its prefix is lost', 'Import @Controller from fastify-scopes.'],
  inject: ['@Inject, so its key is ignored', 'Import @Inject from fastify-scopes, or list the dependencies.'],
  optional: ['@Optional, so the dependency is required', 'Use @Inject(optional(key)) of fastify-scopes.'],
  requestScope: [
    'request scope, but its binding states no lifetime',
    'Add .perRequest(), or .transient() if you mean that.',
  ],
  onModuleInit: ['onModuleInit(), which nothing calls', called('onCreateAsync', 'onModuleInit')],
  onApplicationBootstrap: [
    'onApplicationBootstrap(), which nothing calls',
    "Call it from the module's onStart: moduleHook([Service], (service) => service.onApplicationBootstrap()).",
  ],
  onModuleDestroy: ['onModuleDestroy(), which nothing calls', called('onDestroy', 'onModuleDestroy')],
  beforeApplicationShutdown: [
    'beforeApplicationShutdown(), which nothing calls',
    "Call it from the module's onClosing: moduleHook([Service], (service) => service.beforeApplicationShutdown()).",
  ],
  onApplicationShutdown: ['onApplicationShutdown(), which nothing calls', called('onDestroy', 'onApplicationShutdown')],
} as const

export type Leftover = keyof typeof LEFTOVERS

export function nestLeftover(kind: Leftover, subject: string, path: readonly PathStep[]): ScopesError {
  const [what, fix] = LEFTOVERS[kind]
  return since('0.3', fault('FST_SCOPES_NESTJS', `${subject} has NestJS's ${what}.`, path, fix))
}
