import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { RootContainer } from '../../container/container.js'
import { SESSION, type SessionOptions } from '../../declare/scope-kinds.js'
import type { ScopesError } from '../../errors/scopes-error.js'
import { noSessionPlugin } from '../../errors/wiring.js'
import type { Within } from '../../graph/lifetimes.js'
import type { Pool } from '../../scope/pool.js'
import { obtain } from '../../util/collections.js'
import { InstrumentedStore, type StoreUser } from './instrumented-store.js'
import { entriesOf, plainStoreOf, type SessionData, type SessionStore, sessionOf, setEntries } from './session.js'

/** How long after a store is instrumented a request may turn up whose session was loaded before that. */
const LOADED_UNSEEN = 30_000

/** One application's sessions: it names each request's, and ends a session's scope when the session is destroyed. */
export class Sessions implements StoreUser {
  /** Some service takes turns. */
  readonly queues: boolean
  /** The Fastify contexts that have routes. The session plugin may be in any of them. */
  readonly contexts = new Set<FastifyInstance>()
  readonly within: Within
  readonly #pool: Pool
  readonly #stores = new Map<SessionStore, InstrumentedStore>()

  constructor(private readonly container: RootContainer) {
    this.#pool = container.runtime.keyed.pool(SESSION)
    this.within = container.plan.within
    this.queues = container.plan.nodes.some(({ persistence }) => persistence?.concurrent === 'queue')
  }

  get options(): SessionOptions {
    return this.#pool.options
  }

  get persists(): boolean {
    return this.container.plan.uses.persistence
  }

  logError(error: unknown, message: string): void {
    this.container.runtime.logger.error({ err: error }, message)
  }

  sessionDestroyed(id: string): void {
    for (const lease of this.#pool.findAll(id)) void this.#pool.retire(lease)
  }

  /** The request's store, which only a request can show. It is instrumented from now on. */
  storeOf(request: FastifyRequest): InstrumentedStore | undefined {
    const store = plainStoreOf(request)
    if (store === undefined) return undefined
    return obtain(this.#stores, store, () => {
      const instrumented = InstrumentedStore.of(store)
      instrumented.users.add(this)
      return instrumented
    })
  }

  /** Call when a request is first seen. If the session plugin's hook is not instrumented, it has a session by then. */
  meet(request: FastifyRequest): void {
    const store = this.storeOf(request)
    const session = sessionOf(request)
    const id = session?.sessionId
    if (store === undefined || id === undefined || performance.now() - store.since > LOADED_UNSEEN) return
    const cookies = Object.values((request as { cookies?: Record<string, string> }).cookies ?? {})
    store.loadedOf(
      session as unknown as SessionData,
      id,
      cookies.some((cookie) => cookie.includes(id)),
    )
  }

  keyOf(request: FastifyRequest): unknown {
    const { key } = this.options
    if (key !== undefined) return key(request)
    const session = sessionOf(request)
    if (session === undefined || this.storeOf(request) === undefined) return undefined
    // With `saveUninitialized: false`, a session that nothing is written to gets no cookie, and a new id each time.
    if (entriesOf(session) === undefined) setEntries(session, {})
    return session.sessionId
  }

  faults(app: FastifyInstance): ScopesError[] {
    const user = this.container.plan.uses.session
    if (user === undefined || this.options.key !== undefined) return []
    const found = [app, ...this.contexts].some((context) => context.hasDecorator('decryptSession'))
    return found ? [] : [noSessionPlugin(user.step === undefined ? [] : [user.step])]
  }

  close(): void {
    for (const store of this.#stores.values()) store.users.delete(this)
  }
}
