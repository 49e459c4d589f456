import type { ScopeKind } from '../declare/scope-kinds.js'
import { alreadyEntered, invalidKey, notEntered, notOpened } from '../errors/running.js'
import { invalidOption } from '../errors/wiring.js'
import type { Within } from '../graph/lifetimes.js'
import { type Lease, Pool } from './pool.js'
import { type KeyedAccess, type KeyedLease, outermostUnit, type ScopeState } from './state.js'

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

/** A unit of work is in the keyed scopes of the request or job around it. */
function leaseOf({ unit }: ScopeState, kind: ScopeKind): KeyedLease | undefined {
  const own = unit?.details?.leases?.findLast((lease) => lease.kind === kind)
  return own ?? (unit?.parent === undefined ? undefined : leaseOf(unit.parent, kind))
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
    const lease = leaseOf(scope, kind)
    const host = scope.unit?.host
    if (lease !== undefined && !(lease.retired && host !== undefined)) return lease.scope
    if (host === undefined) throw notEntered(kind.name)
    // A request keeps a scope that was ended under it, unless its key has changed too, as regenerate() does.
    const key = host.keyOf(kind)
    if (lease !== undefined && (key === lease.key || key === undefined)) return lease.scope
    // What a request names is the request's, unless the unit has entered an outer kind of its own.
    const entered = this.within(kind) !== undefined && scope.unit?.details?.leases !== undefined
    return this.#join(entered ? scope : (outermostUnit(scope) as ScopeState), kind, key)
  }

  enter(scope: ScopeState, kind: ScopeKind, key: string): void {
    const entered = nearest(scope, kind)?.details?.lease ?? leaseOf(scope, kind)
    if (entered === undefined) this.#join(scope, kind, key)
    else if (entered.key !== key) throw alreadyEntered(kind.name)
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

  #join(scope: ScopeState, kind: ScopeKind, key: unknown): ScopeState {
    const { unit } = scope
    if (unit === undefined) throw notEntered(kind.name)
    if (!unit.open) throw unit.endedError(`the ${kind.name} scope`)
    const checked = checkedKey(kind, key)
    const outer = this.within(kind)
    const lease = this.pool(kind).acquire(
      checked,
      outer === undefined ? scope.view.runtime.root : enclosing(scope, outer),
    )
    const details = unit.ensureDetails()
    details.leases ??= []
    details.leases.push(lease)
    return lease.scope
  }
}
