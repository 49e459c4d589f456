import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { RootContainer } from '../container/container.js'
import { SESSION } from '../declare/scope-kinds.js'
import type { ScopesError } from '../errors/scopes-error.js'
import { noSessionPlugin } from '../errors/wiring.js'
import type { Pool } from '../scope/pool.js'

/** The field of the session that holds persisted state. Stored sessions depend on this name. */
export const FIELD = 'fastifyScopes'

/** What session plugins have in common, and what @fastify/session adds. */
export interface Session {
  get(field: string): unknown
  set(field: string, value: unknown): void
  readonly sessionId?: string
  isModified?(): boolean
  save?(): Promise<void>
}

interface SessionStore {
  destroy(id: string, ...rest: unknown[]): unknown
}

export function sessionOf(request: FastifyRequest): Session | undefined {
  const { session } = request as { session?: Partial<Session> | null }
  return typeof session?.get === 'function' ? (session as Session) : undefined
}

/** The pools to tell when a store destroys a session. Several applications may share one store. */
const listeners = new WeakMap<SessionStore, Set<Pool>>()

function poolsOf(store: SessionStore): Set<Pool> {
  const known = listeners.get(store)
  if (known !== undefined) return known
  const pools = new Set<Pool>()
  listeners.set(store, pools)
  // Logging out, regenerating and expiry all pass through here, also in requests that use no service.
  const { destroy } = store
  store.destroy = function (id, ...rest) {
    for (const pool of pools) for (const lease of pool.findAll(id)) void pool.retire(lease)
    return destroy.call(this, id, ...rest)
  }
  return pools
}

/** Names each request's session, and ends a session's scope when the session is destroyed. */
export class Sessions {
  /** The Fastify contexts that have routes. The session plugin may be in any of them. */
  readonly contexts = new Set<FastifyInstance>()
  readonly #pool: Pool
  readonly #stores = new Set<SessionStore>()

  constructor(private readonly container: RootContainer) {
    this.#pool = container.runtime.keyed.pool(SESSION)
  }

  keyOf(request: FastifyRequest): unknown {
    const { key } = this.#pool.options
    if (key !== undefined) return key(request)
    const session = sessionOf(request)
    const { sessionStore } = request as { sessionStore?: SessionStore }
    if (session === undefined || sessionStore === undefined) return undefined
    // With `saveUninitialized: false`, a session that nothing is written to gets no cookie, and a new id each time.
    if (session.get(FIELD) === undefined) session.set(FIELD, {})
    if (!this.#stores.has(sessionStore)) poolsOf(sessionStore).add(this.#pool)
    this.#stores.add(sessionStore)
    return session.sessionId
  }

  faults(app: FastifyInstance): ScopesError[] {
    const user = this.container.plan.uses.session
    if (user === undefined || this.#pool.options.key !== undefined) return []
    const found = [app, ...this.contexts].some((context) => context.hasDecorator('decryptSession'))
    return found ? [] : [noSessionPlugin(user.step === undefined ? [] : [user.step])]
  }

  close(): void {
    for (const store of this.#stores) poolsOf(store).delete(this.#pool)
  }
}
