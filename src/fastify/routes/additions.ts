// What a call of one of the instance's methods adds to a context, and which routes need it.
import type { FastifyInstance, RouteOptions } from 'fastify'
import { GUARDING_HOOKS, REQUEST_HOOKS } from '../../graph/collect/controllers.js'

export interface Addition {
  /** As a message names it. A context's addition hides one of the same name in the contexts around it. */
  readonly name: string
  /** Whether a route that came before it would have used it. */
  readonly wouldAffect?: (route: RouteOptions) => boolean
  /** A `setup` that has it should have routes. */
  readonly needsRoutes?: boolean
  /** The function, if it is a hook that can turn a request away. */
  readonly guard?: unknown
  /** The installed plugin that has added it. */
  readonly plugin?: string | undefined
}

const hasBody = ({ method }: RouteOptions): boolean => [method].flat().some((one) => one !== 'GET' && one !== 'HEAD')
const called = (kind: string, fn: unknown): string => `${kind} ${(fn as { name?: string })?.name ?? ''}`.trimEnd()
const validates = ({ schema = {} }: RouteOptions): boolean =>
  ['body', 'querystring', 'query', 'params', 'headers'].some((part) => part in schema)

/** By method of the instance. */
export const ADDITIONS: Readonly<Record<string, (...args: unknown[]) => Addition | undefined>> = {
  addHook: (hook, fn) => {
    const name = called(`${hook} hook`, fn)
    if (hook === 'onRoute') return { name, wouldAffect: () => true, needsRoutes: true }
    if (GUARDING_HOOKS.some((one) => one === hook)) return { name, needsRoutes: true, guard: fn }
    return REQUEST_HOOKS.some((one) => one === hook) ? { name, needsRoutes: true } : undefined
  },
  setErrorHandler: () => ({ name: 'error handler', wouldAffect: (route) => !route.errorHandler, needsRoutes: true }),
  addContentTypeParser: (type) => ({ name: `body parser for ${String(type)}`, wouldAffect: hasBody }),
  setSchemaErrorFormatter: () => ({
    name: 'schema error formatter',
    wouldAffect: (route) => route.schema !== undefined && !route.schemaErrorFormatter,
  }),
  setReplySerializer: () => ({ name: 'reply serializer', wouldAffect: () => true }),
  setValidatorCompiler: () => ({
    name: 'validator compiler',
    wouldAffect: (route) => Boolean(route.schema) && validates(route) && !route.validatorCompiler,
    needsRoutes: true,
  }),
  setSerializerCompiler: () => ({
    name: 'serializer compiler',
    wouldAffect: (route) => route.schema?.response !== undefined && !route.serializerCompiler,
    needsRoutes: true,
  }),
  setSchemaController: () => ({ name: 'schema controller', wouldAffect: (route) => route.schema !== undefined }),
}

/** Deep enough to see past the wrappers around an instance's method. */
const FRAMES = 30

/** The package that is calling. `pluginName` also lists the plugins that have finished, so the stack must agree. */
export function callingPlugin(context: FastifyInstance): string | undefined {
  const names = context.pluginName.split(' -> ').filter((name) => name !== 'fastify' && name !== 'fastify-scopes')
  const limit = Error.stackTraceLimit
  Reflect.set(Error, 'stackTraceLimit', FRAMES)
  const stack = String(new Error().stack).replaceAll('\\', '/')
  Reflect.set(Error, 'stackTraceLimit', limit)
  return names.findLast((name) => stack.includes(`/node_modules/${name}/`))
}

export const labelOf = ({ name, plugin }: Addition): string => (plugin === undefined ? name : `${name} of ${plugin}`)
