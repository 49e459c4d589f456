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

/** The request in progress. */
export const REQUEST: Token<FastifyRequest> = new Token('REQUEST')
/** The reply to the request in progress. */
export const REPLY: Token<FastifyReply> = new Token('REPLY')
/** Aborts when the client leaves, the handler times out, or shutdown runs out of time. */
export const SIGNAL: Token<AbortSignal> = new Token('SIGNAL')
/** The request, job or unit of work that the service lives in: for `afterCommit`, `fail` and `waitUntil`. */
export const SCOPE: Token<Scope> = new Token('SCOPE')
/** The Fastify instance that the plugin was registered on. */
export const APP: Token<FastifyInstance> = new Token('APP')
/** The request's logger for a service that lives in a request, else the application's. */
export const LOGGER: Token<FastifyBaseLogger> = new Token('LOGGER')
/** Describes the binding being built. */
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
