// @fastify/session saves a session whole, as the request loaded it, and whether or not it still exists. Any request may
// do that, so it is the store that is instrumented, and not only the requests that use a service.
//
// This file uses callbacks so that a synchronous store stays synchronous. @fastify/passport relies on that: it refuses a
// request without returning the reply, and Fastify goes on to the handler unless the reply is out by then.
import { logs } from '../../errors/running.js'
import { sessionLogs } from '../../errors/sessions.js'
import { obtain } from '../../util/collections.js'
import { ignore } from '../../util/promises.js'
import { type Change, copyWith, LoadedSession, type Write } from './loaded-session.js'
import { type Locking, type Release, SessionLocks } from './locks.js'
import { NewestEntriesById, tick } from './newest-entries.js'
import { FIELD, type SessionData, type SessionStore, type StoreCallback } from './session.js'
import { isMissing, StoreCalls } from './store-calls.js'

/** An application that uses the store. Several may share one. */
export interface StoreUser extends Locking {
  /** It keeps state in sessions, and so needs their saves merged. */
  readonly persists: boolean
  sessionDestroyed(id: string): void
}

/** One save of a request's copy of its session. */
interface Save {
  readonly user: Locking
  readonly loaded: LoadedSession
  readonly own: SessionData
  /** Read when the save's turn has come. */
  readonly changes: Iterable<Change>
  readonly keepsCookie: boolean
}

const instrumented = new WeakMap<SessionStore, InstrumentedStore>()

/** Stands in front of a store's three methods. */
export class InstrumentedStore {
  readonly users = new Set<StoreUser>()
  readonly since = performance.now()
  readonly #locks = new SessionLocks()
  readonly #newest = new NewestEntriesById()
  /** By a request's session, and by the copy of the library's field that it was loaded with. */
  readonly #loaded = new WeakMap<object, LoadedSession>()
  readonly #calls: StoreCalls
  /** Its last `get` answered before it returned. */
  #isSynchronous = false

  static of(store: SessionStore): InstrumentedStore {
    return obtain(instrumented, store, () => new InstrumentedStore(store))
  }

  private constructor(store: SessionStore) {
    this.#calls = new StoreCalls(store)
    store.get = (...args) => this.#get(...args)
    store.set = (...args) => this.#set(...args)
    store.destroy = (...args) => this.#destroy(...args)
  }

  get #user(): StoreUser | undefined {
    const users = [...this.users].filter(({ persists }) => persists)
    return users.find(({ options }) => options.lock !== undefined) ?? users[0]
  }

  /** What the request behind this session has loaded. One that was not seen to be loaded is new, unless `wasLoaded`. */
  loadedOf(session: SessionData, id: string, wasLoaded = false): LoadedSession {
    let loaded = this.#find(session, id)
    if (loaded === undefined) {
      loaded = new LoadedSession(id, this.#newest.of(id), wasLoaded ? session : undefined)
      if (wasLoaded) loaded.newest.saw({ ...(session[FIELD] as object) }, 0)
    }
    this.#loaded.set(session, loaded)
    return loaded
  }

  async takeTurn(id: string, user: Locking, leaving: AbortSignal | undefined): Promise<Release> {
    return this.#locks.take('turn', id, user, leaving)
  }

  /** Brings `loaded.newest` up to what the store has now. */
  refresh({ id, newest }: LoadedSession): Promise<void> {
    const at = tick()
    return new Promise((resolve, reject) =>
      this.#calls.plain.get(id, (error, data) =>
        error && !isMissing(error) ? reject(error) : resolve(newest.saw(data?.[FIELD], at)),
      ),
    )
  }

  /** Stores changes to persisted state, without the session plugin. */
  write(loaded: LoadedSession, own: SessionData, changes: Iterable<Change>, fallback: Locking): Promise<void> {
    this.#calls.meetSession(own)
    const save: Save = { user: this.#user ?? fallback, loaded, own, changes, keepsCookie: true }
    return new Promise((resolve, reject) => this.#save(save, (error) => (error ? reject(error) : resolve())))
  }

  #find(session: SessionData, id: string): LoadedSession | undefined {
    const loaded = this.#loaded.get(session) ?? this.#loaded.get(session?.[FIELD] as object)
    return loaded?.id === id ? loaded : undefined
  }

  #get(...args: Parameters<SessionStore['get']>): unknown {
    const [id, done] = args
    this.#calls.noteGet(id)
    if (this.#user === undefined || typeof done !== 'function') return this.#calls.plain.get(...args)
    const at = tick()
    let hasReturned = false
    const result = this.#calls.plain.get(id, (error, data) => {
      this.#isSynchronous = !hasReturned
      done(error, data && this.#handOut(id, data, at))
    })
    hasReturned = true
    return result
  }

  /** The session plugin copies the fields of this into its session, which the library's field then identifies. */
  #handOut(id: string, data: SessionData, at: number): SessionData {
    const entries = { ...(data[FIELD] as object) }
    const copy = copyWith(data, [...Object.entries(data), [FIELD, entries]])
    const loaded = new LoadedSession(id, this.#newest.of(id), copy)
    loaded.newest.saw(data[FIELD], at)
    this.#loaded.set(entries, loaded)
    return this.#calls.noteCopy(copy)
  }

  #set(...args: Parameters<SessionStore['set']>): unknown {
    const [id, own, done] = args
    const [calls, user] = [this.#calls, this.#user]
    if (typeof done !== 'function') return calls.plain.set(...args)
    // The application may also save what it has read from the store itself.
    if (calls.isRequestSession(own)) calls.meetSession(own)
    else if (calls.isBusyWith(id) || this.#find(own, id) === undefined) return calls.plain.set(...args)
    if (user === undefined) return this.#put(id, own, (error) => done(error))

    const loaded = this.loadedOf(own, id)
    const save: Save = { user, loaded, own, changes: loaded.pending, keepsCookie: false }
    const onlyRenews = (): boolean => loaded.wasStored && loaded.pending.size === 0 && !loaded.isChanged(own)
    if (!(this.#isSynchronous && user.options.lock !== undefined && onlyRenews())) return this.#save(save, done)
    // The user's lock would make the store asynchronous, and this save has nothing to lose.
    this.#save(save, (error) => error && user.logError(error, sessionLogs.notRenewed))
    return done()
  }

  #destroy(...args: Parameters<SessionStore['destroy']>): unknown {
    const [id, done] = args
    if (this.#calls.claimDestroy(id)) return this.#calls.plain.destroy(...args)
    // Logging out, regenerating and expiry all pass through here, also in requests that use no service.
    this.#noteDestroyed(id)
    const user = this.#user
    if (user === undefined || typeof done !== 'function') return this.#calls.plain.destroy(...args)
    return this.#exclusively(id, user, (finish) => this.#calls.destroy(id, (error) => finish(error)), done)
  }

  #noteDestroyed(id: string): void {
    for (const user of this.users) user.sessionDestroyed(id)
  }

  #exclusively(id: string, user: Locking, work: (finish: StoreCallback) => void, done: StoreCallback): void {
    const run = (release: Release): void =>
      work((error) => {
        release()
        done(error)
      })
    const lock = this.#locks.take('write', id, user)
    if (typeof lock === 'function') run(lock)
    else lock.then(run, done)
  }

  #save(save: Save, done: StoreCallback): void {
    const { user, loaded } = save
    const work = (finish: StoreCallback): void => {
      if (!loaded.wasStored) return void this.#merge(save, undefined, finish)
      const at = tick()
      this.#calls.get(loaded.id, (error, data, { sawDestroy }) => {
        if (error) return finish(error)
        if (sawDestroy) this.#noteDestroyed(loaded.id)
        const stored = sawDestroy ? undefined : data
        loaded.newest.saw(stored?.[FIELD], at)
        this.#merge(save, stored, finish)
      })
    }
    // No other machine knows the id of a new session.
    const local: Locking = { options: { maxWait: user.options.maxWait }, logError: ignore }
    this.#exclusively(loaded.id, loaded.wasStored ? user : local, work, done)
  }

  #merge(save: Save, stored: SessionData | undefined, finish: StoreCallback): void {
    const { user, loaded, own } = save
    const changes = [...save.changes]
    let write: Write | undefined
    try {
      if (stored === undefined && loaded.wasStored) loaded.noteGone(own, changes)
      else write = loaded.merge(own, stored, changes, save.keepsCookie)
    } catch (error) {
      return void finish(error)
    }
    if (write === undefined) return void finish()
    this.#put(loaded.id, this.#calls.noteCopy(write.data), (error, hasEnded) => {
      if (!error) write.stored()
      if (!error || hasEnded || stored === undefined || changes.length === 0) return finish(error)
      // A write that timed out may still land. This one lands behind it.
      this.#put(loaded.id, this.#calls.noteCopy(stored), (failure) => {
        if (failure) user.logError(failure, logs.restore)
        finish(error)
      })
    })
  }

  #put(id: string, data: SessionData, done: (error?: unknown, hasEnded?: boolean) => void): void {
    this.#calls.set(id, data, (error, _result, { sawDestroy, sawEnd }) => {
      if (sawEnd) {
        // The write may have landed behind the application's `destroy`.
        this.#noteDestroyed(id)
        return this.#calls.destroy(id, (failure) => done(error ?? failure, true))
      }
      if (error || !sawDestroy) return done(error)
      // The store has either dropped the session as expired, or made room for the new one.
      this.#calls.get(id, (failure, stored) => {
        if (!failure && stored === undefined) this.#noteDestroyed(id)
        done()
      })
    })
  }
}
