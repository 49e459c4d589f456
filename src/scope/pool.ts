import type { ScopeKind, ScopeOptions } from '../declare/scope-kinds.js'
import { full } from '../errors/running.js'
import { LONGEST_TIMER } from '../util/promises.js'
import { endAndLog } from './disposal.js'
import type { KeyedLease, ScopeState } from './state.js'

const DEFAULT_IDLE = 600_000
const DEFAULT_MAX = 10_000

/** One keyed scope's place in its pool. */
export class Lease implements KeyedLease {
  users = 0
  retired = false
  closing = false
  idleSince = 0
  /** Neighbours in the pool's list of unused scopes. */
  older: Lease | undefined = undefined
  newer: Lease | undefined = undefined

  constructor(
    readonly pool: Pool,
    readonly key: string,
    readonly scope: ScopeState,
  ) {}

  get kind(): ScopeKind {
    return this.pool.kind
  }

  share(): Lease {
    this.users++
    return this
  }

  retire(): void {
    void this.pool.retire(this)
  }

  release(): void {
    if (--this.users === 0) this.pool.unused(this)
  }

  closed(): void {
    this.pool.closed(this)
  }
}

/** The open scopes of one keyed kind. */
export class Pool {
  /** By key, then by the scope that each lives within. */
  readonly #leases = new Map<string, Map<ScopeState, Lease>>()
  #open = 0
  #closing = 0
  #oldest: Lease | undefined
  #newest: Lease | undefined
  #timer: NodeJS.Timeout | undefined

  constructor(
    readonly kind: ScopeKind,
    public options: ScopeOptions,
  ) {}

  find(key: string, parent: ScopeState): Lease | undefined {
    return this.#leases.get(key)?.get(parent)
  }

  /** The scopes with this key, whatever they live within. */
  findAll(key: string): Lease[] {
    return [...(this.#leases.get(key)?.values() ?? [])]
  }

  acquire(key: string, parent: ScopeState): Lease {
    const lease = this.find(key, parent) ?? this.#openScope(key, parent)
    if (lease.users++ === 0) this.#unlist(lease)
    return lease
  }

  /** Frees the key at once. The scope closes now, or when its last user leaves. */
  retire(lease: Lease): Promise<void> | undefined {
    this.#freeKey(lease)
    if (lease.users > 0) return undefined
    this.#startClosing(lease)
    return endAndLog(lease.scope)
  }

  unused(lease: Lease): void {
    if (lease.retired) return void this.retire(lease)
    lease.idleSince = performance.now()
    lease.older = this.#newest
    if (this.#newest === undefined) this.#oldest = lease
    else this.#newest.newer = lease
    this.#newest = lease
    this.#schedule()
  }

  /** Its scope has ended: through `retire`, or along with the scope that it lived within. */
  closed(lease: Lease): void {
    this.#freeKey(lease)
    this.#startClosing(lease)
    this.#closing--
  }

  #openScope(key: string, parent: ScopeState): Lease {
    const max = this.options.max ?? DEFAULT_MAX
    if (this.#open >= max) {
      // Slow disposers must not let a flood of keys build a backlog either.
      if (this.#oldest === undefined || this.#closing >= max) throw full(this.kind.name)
      void this.retire(this.#oldest)
    }
    const scope = parent.openChild(this.kind)
    const lease = new Lease(this, key, scope)
    scope.ensureDetails().lease = lease
    this.#leases.set(key, (this.#leases.get(key) ?? new Map()).set(parent, lease))
    this.#open++
    return lease
  }

  #freeKey(lease: Lease): void {
    if (lease.retired) return
    lease.retired = true
    const byParent = this.#leases.get(lease.key)
    byParent?.delete(lease.scope.parent as ScopeState)
    if (byParent?.size === 0) this.#leases.delete(lease.key)
  }

  #startClosing(lease: Lease): void {
    if (lease.closing) return
    lease.closing = true
    this.#unlist(lease)
    this.#open--
    this.#closing++
    if (this.#open > 0) return
    clearTimeout(this.#timer)
    this.#timer = undefined
  }

  #unlist(lease: Lease): void {
    const { older, newer } = lease
    if (older !== undefined) older.newer = newer
    else if (this.#oldest === lease) this.#oldest = newer
    if (newer !== undefined) newer.older = older
    else if (this.#newest === lease) this.#newest = older
    lease.older = undefined
    lease.newer = undefined
  }

  #timeLeft(lease: Lease): number {
    return lease.idleSince + (this.options.idle ?? DEFAULT_IDLE) - performance.now()
  }

  #schedule(): void {
    if (this.#timer !== undefined || this.#oldest === undefined) return
    const expire = (): void => {
      this.#timer = undefined
      while (this.#oldest !== undefined && this.#timeLeft(this.#oldest) <= 0) void this.retire(this.#oldest)
      this.#schedule()
    }
    this.#timer = setTimeout(
      expire,
      Math.min(Math.max(Math.ceil(this.#timeLeft(this.#oldest)), 1), LONGEST_TIMER),
    ).unref()
  }
}
