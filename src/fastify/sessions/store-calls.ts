// A store may call its own methods, as connect-redis's `set` calls `destroy` for a session that has expired. Such a call
// must not wait for the write that it is part of, so it has to be told apart from one that the session plugin makes.
import type { SessionData, SessionStore, StoreCallback } from './session.js'

const markedClasses = new WeakSet<object>()
let isPluginDestroying = false

/** Marks the two methods of @fastify/session's sessions that call the store's `destroy`. They do so at once. */
function markDestroyers(prototype: Record<string, unknown>): void {
  markedClasses.add(prototype)
  for (const name of ['destroy', 'regenerate']) {
    const method = prototype[name]
    if (typeof method !== 'function') continue
    const apply = (target: () => unknown, self: unknown, args: []): unknown => {
      isPluginDestroying = true
      try {
        return Reflect.apply(target, self, args)
      } finally {
        isPluginDestroying = false
      }
    }
    Reflect.set(prototype, name, new Proxy(method as () => unknown, { apply }))
  }
}

/** A call that the store has yet to answer. */
interface OpenCall {
  /** `destroy` was called for its session meanwhile, and not by the session plugin. */
  sawDestroy: boolean
  /** That call was the application's, or the store's own to drop the session. It did not make room for a write. */
  sawEnd: boolean
  sawGet: boolean
  hasReturned: boolean
}

type Answer = (error: unknown, data: SessionData | undefined, call: OpenCall) => void

/** Calls a store's own methods, and knows for which sessions it has yet to answer. */
export class StoreCalls {
  readonly plain: SessionStore
  readonly #open = new Map<string, Set<OpenCall>>()
  /** Copies of sessions that the store has been given, and may pass to its own `set`. */
  readonly #copies = new WeakSet<object>()

  /** It has finished a `set` without calling its own methods, so it does not write by destroying first. */
  #setsDirectly = false

  constructor(store: SessionStore) {
    const { get, set, destroy } = store
    this.plain = { get: get.bind(store), set: set.bind(store), destroy: destroy.bind(store) }
  }

  noteCopy(data: SessionData): SessionData {
    this.#copies.add(data)
    return data
  }

  /** Whether this is a request's session, which only the session plugin passes to `set`. */
  isRequestSession(data: SessionData): boolean {
    const prototype = data instanceof Object ? Object.getPrototypeOf(data) : undefined
    return typeof prototype?.regenerate === 'function' && !this.#copies.has(data)
  }

  /** Call before a session is written, so that a logout during the write is known for one. */
  meetSession(session: SessionData): void {
    const prototype = Object.getPrototypeOf(session)
    if (!markedClasses.has(prototype)) markDestroyers(prototype)
  }

  isBusyWith(id: string): boolean {
    return this.#open.has(id)
  }

  noteGet(id: string): void {
    for (const call of this.#open.get(id) ?? []) call.sawGet = true
  }

  /** Call first in `destroy`. Tells whether the call may be the store's own. */
  claimDestroy(id: string): boolean {
    const calls = isPluginDestroying ? undefined : this.#open.get(id)
    isPluginDestroying = false
    for (const call of calls ?? []) {
      call.sawDestroy = true
      call.sawEnd ||= call.hasReturned && this.#setsDirectly
    }
    return calls !== undefined
  }

  /** A missing session is no error, as for @fastify/session. */
  get(id: string, answer: Answer): void {
    this.#call(
      id,
      (done) => this.plain.get(id, done),
      (error, data, call) => answer(isMissing(error) ? undefined : error, data, call),
    )
  }

  set(id: string, data: SessionData, answer: Answer): void {
    this.#call(
      id,
      (done) => this.plain.set(id, data, done),
      (error, result, call) => {
        this.#setsDirectly ||= !(error || call.sawDestroy || call.sawGet)
        answer(error, result, call)
      },
    )
  }

  destroy(id: string, answer: Answer): void {
    this.#call(id, (done) => this.plain.destroy(id, done), answer)
  }

  /** Answers once, and at once if the store does. */
  #call(id: string, start: (done: StoreCallback) => unknown, answer: Answer): void {
    const call: OpenCall = { sawDestroy: false, sawEnd: false, sawGet: false, hasReturned: false }
    const calls = this.#open.get(id) ?? new Set()
    this.#open.set(id, calls.add(call))
    const done: StoreCallback = (error, data) => {
      if (!calls.delete(call)) return
      if (calls.size === 0) this.#open.delete(id)
      answer(error, data ?? undefined, call)
    }
    try {
      start(done)
      call.hasReturned = true
    } catch (error) {
      // Once the store has answered, the error is that of the code which went on from there.
      if (!calls.has(call)) throw error
      done(error)
    }
  }
}

export const isMissing = (error: unknown): boolean => (error as { code?: unknown } | undefined)?.code === 'ENOENT'
