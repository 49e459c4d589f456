// @fastify/session saves a session whole, as the request loaded it, and whether or not it still exists. Any request may
// do that, so it is the store that has to be watched, and not only the requests that use a service.
import { obtain } from '../../util/collections.js'
import { ignore } from '../../util/promises.js'
import { LoadedSession } from './loaded-session.js'
import { type Locking, type Release, SessionLocks } from './locks.js'
import { FIELD, type SessionData, type SessionStore, type StoreCallback } from './session.js'

/** An application that uses the store. Several may share one. */
export interface StoreUser extends Locking {
  /** It keeps state in sessions, and so needs their saves merged. */
  readonly persists: boolean
  sessionDestroyed(id: string): void
  restoreFailed(error: unknown): void
}

const watched = new WeakMap<SessionStore, InstrumentedStore>()

const asPromise = (call: (done: StoreCallback) => unknown): Promise<SessionData | undefined> =>
  new Promise((resolve, reject) => call((error, data) => (error ? reject(error) : resolve(data ?? undefined))))

/** Stands in front of a store's three methods. */
export class InstrumentedStore {
  readonly users = new Set<StoreUser>()
  readonly since = performance.now()
  readonly #locks = new SessionLocks()
  /** By a request's session, and by the copy of the library's field that it was loaded with. */
  readonly #loaded = new WeakMap<object, LoadedSession>()
  readonly #store: SessionStore

  static of(store: SessionStore): InstrumentedStore {
    return obtain(watched, store, () => new InstrumentedStore(store))
  }

  private constructor(store: SessionStore) {
    const { get, set, destroy } = store
    this.#store = { get: get.bind(store), set: set.bind(store), destroy: destroy.bind(store) }
    store.get = (id, done) =>
      this.#user === undefined || typeof done !== 'function'
        ? get.call(store, id, done)
        : get.call(store, id, (error, data) => done(error, data && this.#handOut(id, data)))
    store.set = (id, data, done) => this.#set(id, data, done)
    store.destroy = (id, done) => this.#destroy(id, done)
  }

  get #user(): StoreUser | undefined {
    const users = [...this.users].filter(({ persists }) => persists)
    return users.find(({ options }) => options.lock !== undefined) ?? users[0]
  }

  /** What the request behind this session has loaded, if that was seen. */
  find(session: SessionData, id: string): LoadedSession | undefined {
    const loaded = this.#loaded.get(session) ?? this.#loaded.get(session[FIELD] as object)
    return loaded?.id === id ? loaded : undefined
  }

  /** The same; a session that was not seen to be loaded is new, unless `wasLoaded` says otherwise. */
  loadedOf(session: SessionData, id: string, wasLoaded = false): LoadedSession {
    let loaded = this.find(session, id)
    if (loaded === undefined) {
      loaded = new LoadedSession(id, wasLoaded)
      if (wasLoaded) loaded.agreeOn(session)
    }
    this.#loaded.set(session, loaded)
    return loaded
  }

  takeTurn(id: string, user: Locking, leaving: AbortSignal | undefined): Promise<Release> {
    return this.#locks.take('turn', id, user, leaving)
  }

  /** What the store has now. */
  read(id: string): Promise<SessionData | undefined> {
    return asPromise((done) => this.#store.get(id, done)).catch((error: unknown) => {
      if ((error as { code?: unknown }).code === 'ENOENT') return undefined
      throw error
    })
  }

  /** The session plugin copies the fields of this into its session, which the library's field then identifies. */
  #handOut(id: string, data: SessionData): SessionData {
    const copy: SessionData = Object.assign(Object.create(Object.getPrototypeOf(data)), data)
    const entries = { ...(data[FIELD] as object) }
    copy[FIELD] = entries
    const loaded = new LoadedSession(id, true)
    loaded.agreeOn(copy)
    this.#loaded.set(entries, loaded)
    return copy
  }

  #set(id: string, data: SessionData, done: StoreCallback | undefined): unknown {
    const user = this.#user
    if (user === undefined || typeof done !== 'function') return this.#store.set(id, data, done)
    const loaded = this.loadedOf(data, id)
    if (loaded.wasStored) return this.#exclusively(id, user, () => this.#merge(loaded, data, user), done)
    // No other request knows the id of a new session.
    loaded.applyPending(undefined)
    return this.#store.set(id, data, (error) => {
      if (!error) loaded.agreeOn(data)
      done(error)
    })
  }

  #destroy(id: string, done: StoreCallback | undefined): unknown {
    // Logging out, regenerating and expiry all pass through here, also in requests that use no service.
    for (const user of this.users) user.sessionDestroyed(id)
    const user = this.#user
    if (user === undefined || typeof done !== 'function') return this.#store.destroy(id, done)
    return this.#exclusively(id, user, () => asPromise((answer) => this.#store.destroy(id, answer)), done)
  }

  #exclusively(id: string, user: StoreUser, work: () => Promise<unknown>, done: StoreCallback): void {
    void this.#locks
      .take('write', id, user)
      .then((release) => work().finally(release))
      .then(() => done(), done)
  }

  async #merge(loaded: LoadedSession, own: SessionData, user: StoreUser): Promise<void> {
    const { id } = loaded
    const stored = await this.read(id)
    if (stored === undefined) return loaded.noteGone(own)
    const changesState = loaded.hasPending
    const merged = loaded.merged(own, stored)
    try {
      await asPromise((done) => this.#store.set(id, merged, done))
    } catch (error) {
      // A write that timed out may still land. This one lands behind it.
      if (changesState) await asPromise((done) => this.#store.set(id, stored, done)).then(ignore, user.restoreFailed)
      throw error
    }
    loaded.agreeOn(own)
  }
}
