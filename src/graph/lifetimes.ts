import type { Lifetime } from '../declare/binding-data.js'
import { ScopeKind, SESSION } from '../declare/scope-kinds.js'

/** `persisted` is a session service that is rebuilt for each request from its stored state. */
export type PlannedLifetime = Lifetime | 'persisted'

/**
 * What a service demands of the scope it is made in. `given` is a value that only a request or `supply` brings,
 * `disposable` a transient that its scope must end, and `manyDisposables` an open-ended number of those.
 */
export type Need = 'perRequest' | 'perScope' | 'persisted' | 'given' | 'disposable' | 'manyDisposables' | ScopeKind

/** The kind that a kind's scopes live inside. */
export type Within = (kind: ScopeKind) => ScopeKind | undefined

const CAPTIONS = {
  transient: 'transient',
  singleton: 'singleton',
  lazySingleton: 'lazy singleton',
  weakSingleton: 'weak singleton',
  perRequest: 'per request',
  perScope: 'per scope',
  perResolution: 'per resolution',
  persisted: 'per session, persisted',
} as const

export const captionOf = (lifetime: PlannedLifetime): string =>
  lifetime instanceof ScopeKind ? `per ${lifetime.name}` : CAPTIONS[lifetime]

/** Whether instances live wherever their consumer does. */
export const followsConsumer = (lifetime: PlannedLifetime): boolean =>
  lifetime === 'transient' || lifetime === 'perResolution'

export const isGlobal = (lifetime: PlannedLifetime): boolean =>
  lifetime === 'singleton' || lifetime === 'lazySingleton' || lifetime === 'weakSingleton'

export const isScoped = (lifetime: PlannedLifetime): boolean => !followsConsumer(lifetime) && !isGlobal(lifetime)

export const outlivesRequests = (lifetime: PlannedLifetime): boolean =>
  isGlobal(lifetime) || (lifetime instanceof ScopeKind && lifetime.keyed)

function livesIn(kind: ScopeKind, outer: Need, within: Within): boolean {
  for (let next: ScopeKind | undefined = kind; next !== undefined; next = within(next)) if (next === outer) return true
  return false
}

/** Whether a shared service of this lifetime ends no later than what it needs. */
export function mayHold(lifetime: PlannedLifetime, need: Need, within: Within): boolean {
  if (lifetime === 'weakSingleton') return false
  if (need === 'disposable' || lifetime === 'perScope') return true
  if (lifetime === 'persisted')
    return need === 'persisted' || need === 'manyDisposables' || livesIn(SESSION, need, within)
  if (lifetime === 'perRequest') return !(need instanceof ScopeKind) || need.keyed
  if (!(lifetime instanceof ScopeKind)) return false
  if (lifetime.keyed) return livesIn(lifetime, need, within)
  return !(need instanceof ScopeKind) || need === lifetime || !livesIn(need, lifetime, within)
}
