import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { RootContainer } from '../../container/container.js'
import { SESSION, type SessionOptions } from '../../declare/scope-kinds.js'
import { logs } from '../../errors/running.js'
import type { ScopesError } from '../../errors/scopes-error.js'
import { noSessionPlugin } from '../../errors/wiring.js'
import type { Within } from '../../graph/lifetimes.js'
import type { Pool } from '../../scope/pool.js'
import { obtain } from '../../util/collections.js'
import { InstrumentedStore, type StoreUser } from './instrumented-store.js'
import { FIELD, type SessionData, type SessionStore, sessionOf, storeOf } from './session.js'

/** How long after a store is first watched a request may turn up whose session was loaded before that. */
const LOADED_UNWATCHED = 30_000

/** One application's sessions: it names each request's, and ends a session's scope when the session is destroyed. */
export class Sessions implements StoreUser {
  /** The Fastify contexts that have routes. The session plugin may be in any of them. */
  readonly contexts = new Set<FastifyInstance>()
  readonly within: Within
  readonly #pool: Pool
  readonly #stores = new Map<SessionStore, InstrumentedStore>()

  constructor(private readonly container: RootContainer) {
    this.#pool = container.runtime.keyed.pool(SESSION)
    this.within = container.plan.within
  }

  get options(): SessionOptions {
    return this.#pool.options
  }

  get persists(): boolean {
    return this.container.plan.uses.persistence
  }

  readonly unlockFailed = (error: unknown): void => this.container.runtime.logger.error({ err: error }, logs.unlock)

  readonly restoreFailed = (error: unknown): void => this.container.runtime.logger.error({ err: error }, logs.restore)

  sessionDestroyed(id: string): void {
    for (const lease of this.#pool.findAll(id)) void this.#pool.retire(lease)
  }

  /** The request's store, which only a request can show. It is watched from now on. */
  watch(request: FastifyRequest): InstrumentedStore | undefined {
    const store = storeOf(request)
    if (store === undefined) return undefined
    return obtain(this.#stores, store, () => {
      const watched = InstrumentedStore.of(store)
      watched.users.add(this)
      return watched
    })
  }

  /** Call when a request is first seen. If the session plugin's hook is not watched, it has a session by then. */
  meet(request: FastifyRequest): void {
    const store = this.watch(request)
    const session = sessionOf(request)
    const id = session?.sessionId
    if (store === undefined || id === undefined || performance.now() - store.since > LOADED_UNWATCHED) return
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
    if (session === undefined || this.watch(request) === undefined) return undefined
    // With `saveUninitialized: false`, a session that nothing is written to gets no cookie, and a new id each time.
    if (session.get(FIELD) === undefined) session.set(FIELD, {})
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
