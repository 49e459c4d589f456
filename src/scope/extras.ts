import type { ScopeKind } from '../declare/scope-kinds.js'
import type { Held } from './ownership.js'
import type { Lease } from './pool.js'
import type { Prelude } from './types.js'

/** The part of a scope's state that is made only when something needs it. */
export class Extras {
  kind: ScopeKind | undefined = undefined
  /** For a keyed scope: its place in the pool. */
  lease: Lease | undefined = undefined
  /** For a request or job: the keyed scopes that it holds open. */
  leases: Lease[] | undefined = undefined
  spill: Map<number, unknown> | undefined = undefined
  /** The values in a long `held` list, from `upTo` back. */
  index: { readonly values: Set<unknown>; upTo: Held | undefined } | undefined = undefined
  waiting: Set<Promise<void>> | undefined = undefined

  /** `owned` opened it, so it commits when its parent does. */
  followsParent = false
  /** `runInScope` opened it, so shutdown waits for it. */
  managed = false
  uncommitted = false
  prelude: Prelude | undefined = undefined
  /** The last commit. If it failed, it is every later commit too. */
  commit: Promise<void> | undefined = undefined
  commitsRunning = 0
  /** Settles when disposal is over. */
  ending: Promise<void> | undefined = undefined

  error: unknown = undefined
  clientLeft = false
  private reason: unknown = undefined
  private controller: AbortController | undefined = undefined

  get signal(): AbortSignal {
    if (this.controller === undefined) {
      this.controller = new AbortController()
      if (this.reason !== undefined) this.controller.abort(this.reason)
    }
    return this.controller.signal
  }

  abort(reason: unknown): void {
    this.reason ??= reason
    this.controller?.abort(this.reason)
  }
}
