import type { FastifyBaseLogger, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Scope } from '../scope/scope.js'
import { type Key, Token } from './keys.js'

/** What {@link BINDING} gives. */
export interface BindingInfo {
  readonly key: Key
  readonly name: string | undefined
  /** The key of the service that asked. A shared instance has no one consumer, so there it is `undefined`. */
  readonly consumer: Key | undefined
}

/**
 * The request in progress. A job has none, so there it throws `FST_SCOPES_NOT_SUPPLIED`, and `optional(REQUEST)` gives
 * `undefined`. Boot fails if a singleton would keep it.
 * @example bind(Locale).toFactory([REQUEST], (request) => request.headers['accept-language'] ?? 'en').perRequest()
 */
export const REQUEST: Token<FastifyRequest> = new Token('REQUEST')
/**
 * The reply to the request in progress. A job has none, so there it throws `FST_SCOPES_NOT_SUPPLIED`.
 * @example bind(Cookies).toSelf([REPLY]).perRequest()
 */
export const REPLY: Token<FastifyReply> = new Token('REPLY')
/**
 * A signal that aborts when the client leaves, the handler times out, or shutdown runs out of time. Its reason is then
 * `FST_SCOPES_ABORTED`. It never aborts on a healthy request.
 * @example
 * app.get('/rates', injected([SIGNAL], async (signal) => {
 *   const response = await fetch('https://example.com/rates', { signal })
 *   return response.json()
 * }))
 */
export const SIGNAL: Token<AbortSignal> = new Token('SIGNAL')
/**
 * The scope of the request, job or unit of work that the service lives in, for `afterCommit`, `fail` and `waitUntil`.
 * Boot fails if a singleton would keep it.
 * @example
 * class Receipts {
 *   static inject = [SCOPE, Mailer] as const
 *   constructor(private scope: Scope, private mailer: Mailer) {}
 *   send(text: string) {
 *     this.scope.afterCommit(() => this.mailer.send(text))
 *   }
 * }
 */
export const SCOPE: Token<Scope> = new Token('SCOPE')
/**
 * The Fastify instance that the plugin was registered on. A container without an application throws
 * `FST_SCOPES_NOT_SUPPLIED` for it.
 * @example bind(Server).toFactory([APP], (app) => app.server).external()
 */
export const APP: Token<FastifyInstance> = new Token('APP')
/**
 * The request's logger, for a service that lives in a request. Any other service gets the application's, or the option
 * `logger`. It needs no binding, so it is never missing.
 * @example
 * class Audit {
 *   static inject = [LOGGER] as const
 *   constructor(private log: FastifyBaseLogger) {}
 * }
 */
export const LOGGER: Token<FastifyBaseLogger> = new Token('LOGGER')
/**
 * Describes the binding that is being built: its key, its name, and the key of what asked for it.
 * @example bind(Log).toFactory([LOGGER, BINDING], (log, { consumer }) => log.child({ service: consumer?.name }))
 */
export const BINDING: Token<BindingInfo> = new Token('BINDING')

/** @internal The keys that need no binding, each with the lifetime that a path shows. */
export const BUILT_INS: ReadonlyMap<Key, string> = new Map<Key, string>([
  [REQUEST, 'per request'],
  [REPLY, 'per request'],
  [SCOPE, 'per request'],
  [SIGNAL, 'per request'],
  [APP, 'built in'],
  [LOGGER, 'built in'],
])
