import { subscribe } from 'node:diagnostics_channel'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { badOption, badOptions } from '../errors/postgres.js'

/** Weakest first. */
export const ISOLATION_LEVELS = ['read committed', 'repeatable read', 'serializable'] as const

/** How a transaction begins. A route gives these as `config: { transaction }`, and they win over the binding's. */
export interface TransactionMode {
  /** Default: the server's, which is `'read committed'` unless it was changed. */
  readonly isolation?: 'read committed' | 'repeatable read' | 'serializable' | undefined
  /** With `true`, PostgreSQL refuses every write. */
  readonly readOnly?: boolean | undefined
}

/** The options of `bindTransaction`. */
export interface TransactionOptions extends TransactionMode {
  /** Milliseconds to wait for a connection, for the answer to COMMIT, or to look up a lost one. Default: 10,000. */
  readonly maxWait?: number | undefined
}

declare module 'fastify' {
  interface FastifyContextConfig {
    /**
     * Says how a route's PostgreSQL transactions begin, and wins over the options of `bindTransaction`. With `false`,
     * each statement goes straight to the pool and commits by itself, so an error undoes nothing; a unit of work still
     * has a transaction. A wrong value fails the boot.
     * @example
     * const count = injected([Orders], (orders) => orders.count())
     * app.get('/count', { config: { transaction: { readOnly: true } } }, count)
     */
    transaction?: (TransactionMode & object) | false | undefined
  }
}

/** One binding's options, with the name of its key for messages. */
export interface Settings extends TransactionMode {
  readonly name: string
  readonly maxWait: number
}

const LONGEST_TIMER = 2 ** 31 - 1

function checkMode(mode: unknown, where: string, names: readonly string[], otherwise = ''): void {
  const isObject = typeof mode === 'object' && mode !== null && !Array.isArray(mode)
  const stray = isObject ? Object.keys(mode).find((name) => !names.includes(name)) : undefined
  if (!isObject || stray !== undefined) {
    throw badOption(`The ${where}`, `${otherwise}{ ${names.join(', ')} }${stray ? `, without ${stray}` : ''}`)
  }
  const { isolation, readOnly } = mode as TransactionMode
  if (isolation !== undefined && !ISOLATION_LEVELS.includes(isolation)) {
    throw badOption(`isolation in the ${where}`, "'read committed', 'repeatable read' or 'serializable'")
  }
  if (readOnly !== undefined && typeof readOnly !== 'boolean') {
    throw badOption(`readOnly in the ${where}`, 'true or false')
  }
}

export function settingsOf(name: string, options: TransactionOptions): Settings {
  checkMode(options, 'options of bindTransaction()', ['isolation', 'readOnly', 'maxWait'])
  const { isolation, readOnly, maxWait = 10_000 } = options
  if (!(typeof maxWait === 'number' && maxWait > 0 && maxWait <= LONGEST_TIMER)) {
    throw badOption('maxWait in the options of bindTransaction()', `from 1 to ${LONGEST_TIMER} milliseconds`)
  }
  return { name, isolation, readOnly, maxWait }
}

interface ConfiguredRoute {
  readonly method: string | string[]
  readonly url: string | undefined
  readonly config?: { readonly transaction?: TransactionMode | false | undefined } | undefined
}

function checkRoute({ method, url, config }: ConfiguredRoute): void {
  if (config?.transaction === undefined || config.transaction === false) return
  checkMode(config.transaction, `config.transaction of ${method} ${url}`, ['isolation', 'readOnly'], 'false or ')
}

/** The settings for a request's route, or `false`. A job has no request, or one that its caller made up. */
export function routeSettings(settings: Settings, request: FastifyRequest | undefined): Settings | false {
  const route: ConfiguredRoute | undefined = request?.routeOptions
  const mode = route?.config?.transaction
  if (route === undefined || mode === undefined) return settings
  if (mode === false) return false
  checkRoute(route)
  // A unit of work that starts once the request is decided, such as for an audit row, is not part of what it reads.
  const isDecided = mode.readOnly === true && request?.scope?.status !== 'open'
  const readOnly = isDecided ? settings.readOnly : (mode.readOnly ?? settings.readOnly)
  return { ...settings, isolation: mode.isolation ?? settings.isolation, readOnly }
}

/** By the application's server, which all its contexts share. */
const routesByServer = new WeakMap<object, ConfiguredRoute[]>()

// A binding first meets its application when all routes have been added, and Fastify cannot list them then.
// https://fastify.dev/docs/latest/Reference/Hooks/#diagnostics-channel-hooks
subscribe('fastify.initialization', (message) => {
  const { fastify } = message as { readonly fastify: FastifyInstance }
  const routes: ConfiguredRoute[] = []
  routesByServer.set(fastify.server, routes)
  fastify.addHook('onRoute', ({ method, url, config }) => {
    if (config?.transaction !== undefined) routes.push({ method, url, config })
  })
})

/** Fails the boot, and names every route that has a wrong `config.transaction`. */
export function checkRoutes(app: FastifyInstance | undefined): true {
  const errors: Error[] = []
  for (const route of (app && routesByServer.get(app.server)) ?? []) {
    try {
      checkRoute(route)
    } catch (error) {
      errors.push(error as Error)
    }
  }
  if (errors.length > 0) throw badOptions(errors)
  return true
}
