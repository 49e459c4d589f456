import type { ScopeKind } from '../declare/scope-kinds.js'
import { alreadyEntered, invalidKey, notEntered, notOpened } from '../errors/running.js'
import { invalidOption } from '../errors/wiring.js'
import type { Within } from '../graph/lifetimes.js'
import { type Lease, Pool } from './pool.js'
import { type KeyedAccess, type KeyedLease, type Membership, outermostUnit, type ScopeState } from './state.js'

const LONGEST_KEY = 256

function nearest(scope: ScopeState, kind: ScopeKind): ScopeState | undefined {
  let next: ScopeState | undefined = scope
  while (next !== undefined && next.details?.kind !== kind) next = next.parent
  return next
}

/** The scope of `kind` that `scope` is in. A keyed one is joined, and if need be opened, on first use. */
export function enclosing(scope: ScopeState, kind: ScopeKind): ScopeState {
  const found = nearest(scope, kind) ?? (kind.keyed ? scope.view.runtime.keyed.joined(scope, kind) : undefined)
  if (found === undefined) throw notOpened(kind.name)
  return found
}

export function checkedKey(kind: ScopeKind, key: unknown): string {
  if (typeof key !== 'string' || key === '' || key.length > LONGEST_KEY) throw invalidKey(kind.name, LONGEST_KEY)
  return key
}

/** The newest membership that passes `test`, and whose it is. A unit is in the keyed scopes of the work around it. */
function findMembership(scope: ScopeState, test: (one: Membership) => boolean): [Membership, ScopeState] | [] {
  for (let { unit } = scope; unit !== undefined; unit = unit.parent?.unit) {
    const found = unit.details?.leases?.findLast(test)
    if (found !== undefined) return [found, unit]
  }
  return []
}

/** The session and tenant scopes of one container. */
export class KeyedScopes implements KeyedAccess {
  readonly #pools = new Map<ScopeKind, Pool>()

  constructor(private readonly within: Within) {}

  pool(kind: ScopeKind): Pool {
    const pool = this.#pools.get(kind) ?? new Pool(kind, kind.options)
    this.#pools.set(kind, pool)
    return pool
  }

  joined(scope: ScopeState, kind: ScopeKind): ScopeState {
    const parent = this.#parentOf(scope, kind)
    const member = this.#membershipOf(scope, kind, parent)
    const host = scope.unit?.host
    if (member !== undefined && (member.byHand || !member.lease.retired)) return member.lease.scope
    if (host === undefined) throw notEntered(kind.name)
    // A request keeps a scope that was ended under it, unless its key has changed too, as regenerate() does.
    const key = host.keyOf(kind)
    if (member !== undefined && (key === member.lease.key || key === undefined)) return member.lease.scope
    // What a request names is the request's, unless it lives within a scope that only a unit has entered.
    const [, holder = outermostUnit(scope)] = findMembership(scope, ({ lease }) => lease.scope === parent)
    return this.#join(holder, kind, key, parent)
  }

  enter(scope: ScopeState, kind: ScopeKind, key: string): void {
    const parent = this.#parentOf(scope, kind)
    const member = this.#membershipOf(scope, kind, parent)
    const lease = nearest(scope, kind)?.details?.lease ?? member?.lease
    if (lease === undefined) return void this.#join(scope.unit, kind, key, parent, true)
    if (lease.key !== key) throw alreadyEntered(kind.name)
    if (member !== undefined && !member.byHand && scope.unit?.open) addMembership(scope.unit, lease.share(), true)
  }

  /** `keys` name the scope, outermost kind first. */
  async end(root: ScopeState, kind: ScopeKind, keys: readonly string[]): Promise<void> {
    const kinds: ScopeKind[] = []
    for (let next: ScopeKind | undefined = kind; next !== undefined; next = this.within(next)) kinds.unshift(next)
    if (keys.length !== kinds.length) {
      throw invalidOption('The keys for endScope()', `one for each of: ${kinds.map(({ name }) => name).join(', ')}`)
    }
    let lease: Lease | undefined
    for (const [depth, next] of kinds.entries()) {
      lease = this.pool(next).find(keys[depth] as string, lease?.scope ?? root)
      if (lease === undefined) return
    }
    await lease?.pool.retire(lease)
  }

  /** The scope that those of `kind` live within, here. */
  #parentOf(scope: ScopeState, kind: ScopeKind): ScopeState {
    const outer = this.within(kind)
    return outer === undefined ? scope.view.runtime.root : enclosing(scope, outer)
  }

  #membershipOf(scope: ScopeState, kind: ScopeKind, parent: ScopeState): Membership | undefined {
    return findMembership(scope, ({ lease }) => lease.kind === kind && lease.scope.parent === parent)[0]
  }

  #join(unit: ScopeState | undefined, kind: ScopeKind, key: unknown, parent: ScopeState, byHand = false): ScopeState {
    if (unit === undefined) throw notEntered(kind.name)
    if (!unit.open) throw unit.endedError(`the ${kind.name} scope`)
    const lease = this.pool(kind).acquire(checkedKey(kind, key), parent)
    addMembership(unit, lease, byHand)
    return lease.scope
  }
}

function addMembership(unit: ScopeState, lease: KeyedLease, byHand: boolean): void {
  const details = unit.ensureDetails()
  details.leases ??= []
  details.leases.push({ lease, byHand })
}
