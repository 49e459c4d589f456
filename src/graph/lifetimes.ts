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

interface Traits {
  readonly caption: string
  /** Where an instance lives. */
  readonly home: 'consumer' | 'container' | 'scope'
}

/** A new lifetime does not compile until it is here, and in each switch over lifetimes. */
const TRAITS: Readonly<Record<Exclude<PlannedLifetime, ScopeKind>, Traits>> = {
  transient: { caption: 'transient', home: 'consumer' },
  perResolution: { caption: 'per resolution', home: 'consumer' },
  singleton: { caption: 'singleton', home: 'container' },
  lazySingleton: { caption: 'lazy singleton', home: 'container' },
  weakSingleton: { caption: 'weak singleton', home: 'container' },
  perRequest: { caption: 'per request', home: 'scope' },
  perScope: { caption: 'per scope', home: 'scope' },
  persisted: { caption: 'per session, persisted', home: 'scope' },
}

export const captionOf = (lifetime: PlannedLifetime): string =>
  lifetime instanceof ScopeKind ? `per ${lifetime.name}` : TRAITS[lifetime].caption

const homeOf = (lifetime: PlannedLifetime): Traits['home'] =>
  typeof lifetime === 'string' ? TRAITS[lifetime].home : 'scope'

/** Whether instances live wherever their consumer does. */
export const followsConsumer = (lifetime: PlannedLifetime): boolean => homeOf(lifetime) === 'consumer'

export const isGlobal = (lifetime: PlannedLifetime): boolean => homeOf(lifetime) === 'container'

/** What a service's lifetime alone demands of its consumer's scope. */
export function needOf(lifetime: PlannedLifetime): Need | undefined {
  if (lifetime instanceof ScopeKind) return lifetime
  switch (lifetime) {
    case 'perRequest':
    case 'perScope':
    case 'persisted':
      return lifetime
    case 'transient':
    case 'perResolution':
    case 'singleton':
    case 'lazySingleton':
    case 'weakSingleton':
      return undefined
    default:
      return lifetime satisfies never
  }
}

export const isScoped = (lifetime: PlannedLifetime): boolean => homeOf(lifetime) === 'scope'

export const outlivesRequests = (lifetime: PlannedLifetime): boolean =>
  isGlobal(lifetime) || (lifetime instanceof ScopeKind && lifetime.keyed)

function livesIn(kind: ScopeKind, outer: Need, within: Within): boolean {
  for (let next: ScopeKind | undefined = kind; next !== undefined; next = within(next)) if (next === outer) return true
  return false
}

/** Whether a shared service of this lifetime ends no later than what it needs. */
export function mayHold(lifetime: PlannedLifetime, need: Need, within: Within): boolean {
  if (need === 'disposable') return lifetime !== 'weakSingleton'
  if (lifetime instanceof ScopeKind) {
    if (lifetime.keyed) return livesIn(lifetime, need, within)
    return !(need instanceof ScopeKind) || need === lifetime || !livesIn(need, lifetime, within)
  }
  switch (lifetime) {
    case 'perScope':
      return true
    case 'perRequest':
      return !(need instanceof ScopeKind) || need.keyed
    case 'persisted':
      return need === 'persisted' || need === 'manyDisposables' || livesIn(SESSION, need, within)
    case 'singleton':
    case 'lazySingleton':
    case 'weakSingleton':
    case 'transient':
    case 'perResolution':
      return false
    default:
      return lifetime satisfies never
  }
}
