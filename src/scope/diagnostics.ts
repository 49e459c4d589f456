import { type Channel, channel } from 'node:diagnostics_channel'
import type { FastifyRequest } from 'fastify'
import type { Scope } from './scope.js'
import type { ScopeState } from './state.js'

/** The message on the library's `node:diagnostics_channel` channels. */
export interface ScopeEvent {
  /** The same object for each event of one scope. */
  readonly scope: Scope
  /** "request", "job", "unit", "nested", "container", or the name of a kind from `defineScope`. */
  readonly kind: string
  readonly request: FastifyRequest | undefined
  /** What the work, the commit or the disposer threw. */
  readonly error: unknown
  /** For a disposal failure: the name of the service. */
  readonly service?: string
}

export const opened: Channel = channel('fastify-scopes:scope:open')
export const committed: Channel = channel('fastify-scopes:scope:commit')
export const finished: Channel = channel('fastify-scopes:scope:end')
export const disposerFailed: Channel = channel('fastify-scopes:disposal:error')

export function kindOf(scope: ScopeState): string {
  if (scope.details?.kind !== undefined) return scope.details.kind.name
  if (scope.unit === undefined) return 'container'
  if (scope.unit !== scope) return 'nested'
  if (scope.parent?.unit !== undefined) return 'unit'
  return scope.host === undefined ? 'job' : 'request'
}

export function publish(to: Channel, scope: ScopeState, details: { error?: unknown; service?: string } = {}): void {
  const request = scope.unit?.host?.request as FastifyRequest | undefined
  const event: ScopeEvent = { scope, kind: kindOf(scope), request, error: undefined, ...details }
  to.publish(event)
}
