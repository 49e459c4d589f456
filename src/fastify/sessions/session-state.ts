import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Persistence } from '../../declare/binding-data.js'
import { SESSION } from '../../declare/scope-kinds.js'
import { changedTooLate, logs, noSessionToStore, noStoreToQueue, stateVersion } from '../../errors/running.js'
import { enclosing } from '../../scope/keyed.js'
import { outermostUnit, type PersistedState, type ScopeState } from '../../scope/state.js'
import { announceWork } from '../../scope/work/commit.js'
import { type Change, jsonOfEntry, type LoadedSession } from './loaded-session.js'
import { entryIn, FIELD, type Session, type SessionData, type StoredState, sessionOf, withEntry } from './session.js'
import { HeldSessionLock } from './session-lock.js'
import type { Sessions } from './sessions.js'

interface Item {
  readonly name: string
  readonly persistence: Persistence<unknown, unknown>
  readonly instance: unknown
  /** Its state, as JSON, when it was loaded or last staged. */
  json: string
  /** For one that takes turns: the JSON of the entry that its next save must find in the store. */
  expected: string | undefined
}

/** A change that is in the request's session, for work that has not committed. */
interface Staged {
  readonly item: Item
  readonly session: Session
  readonly before: StoredState | undefined
  /** Absent for a session that lives in its cookie. */
  readonly change: Change | undefined
  /** For a change made once the `onSend` hooks had begun: the reply's cookies at that moment. */
  readonly cookies: string | undefined
}

const jsonOf = ({ persistence, instance }: Pick<Item, 'persistence' | 'instance'>): string =>
  JSON.stringify(persistence.save(instance)) ?? 'null'

const entryOf = ({ persistence }: Item, json: string): StoredState => ({
  version: persistence.version,
  state: JSON.parse(json),
})

function loadInto(instance: unknown, persistence: Persistence<unknown, unknown>, entry: StoredState): void {
  const { name, version, migrate } = persistence
  if (entry.version > version || (entry.version < version && migrate === undefined)) {
    throw stateVersion(name, entry.version, version)
  }
  // A store in memory hands out the very object that it keeps.
  const state = structuredClone(entry.state)
  persistence.load(instance, entry.version < version ? persistence.migrate?.(state, entry.version) : state)
}

/**
 * The persisted services of one request or unit of work. Their state is stored before anything else commits, and put
 * back if that fails: a session can be rewritten, where a database commit cannot be taken back.
 */
export class SessionState implements PersistedState {
  readonly #instances = new Map<number, unknown>()
  readonly #turn: HeldSessionLock
  readonly #outer: SessionState | undefined
  #items: Item[] = []
  #staged: Staged[] = []
  /** The session that the items belong to, and whether the library's field was in it. */
  #session: Session | undefined
  #hadField = false
  /** A change that has reached the store is being taken back. */
  #undoing: Session | undefined

  constructor(
    private readonly sessions: Sessions,
    private readonly request: FastifyRequest,
    private readonly scope: ScopeState,
  ) {
    let outer: PersistedState | undefined
    for (let next = scope.parent; next !== undefined; next = next.parent) outer ??= next.details?.persisted
    this.#outer = outer as SessionState | undefined
    this.#turn = new HeldSessionLock(sessions, this.#outer === undefined ? undefined : this.#outer.#turn)
    announceWork(scope)
  }

  get instances(): Map<number, unknown> {
    this.#follow()
    return this.#instances
  }

  get hasStaged(): boolean {
    return this.#staged.length > 0
  }

  get needsRevert(): boolean {
    return this.#staged.length > 0 || this.#undoing !== undefined || this.#turn.isOwn
  }

  get unsaved(): string[] {
    try {
      return this.#changed().map(({ item }) => `the state "${item.persistence.name}"`)
    } catch {
      return this.#items.map(({ persistence }) => `the state "${persistence.name}"`)
    }
  }

  load(persistence: Persistence<unknown, unknown>, instance: unknown): Promise<void> | undefined {
    const session = this.#follow()
    if (session === undefined) throw noSessionToStore(persistence.name)
    const name = this.#nameOf(persistence)
    const add = (entry: StoredState | undefined, expected: string | undefined): void => {
      if (entry !== undefined) loadInto(instance, persistence, entry)
      this.#items.push({ name, persistence, instance, json: jsonOf({ persistence, instance }), expected })
    }
    // A unit of work starts from what the request around it has.
    const outer = this.#outerItem(name)
    if (persistence.concurrent === 'queue') {
      const loaded = this.#loadedOf(session)
      if (loaded === undefined) throw noStoreToQueue(persistence.name)
      if (loaded.cameFromStore && !(outer !== undefined && this.#turn.isHeld)) {
        return this.#readInTurn(loaded.id, name).then((entry) => add(entry, jsonOfEntry(entry)))
      }
    }
    add(outer === undefined ? entryIn(session.get(FIELD), name) : entryOf(outer, jsonOf(outer)), outer?.expected)
    return undefined
  }

  /** Session plugins save, and set their cookie, in an `onSend` hook; so the session must be right before each. */
  beforeReplyHook(isSuccess: boolean, haveHooksBegun: boolean): void {
    try {
      if (isSuccess) this.#stage(haveHooksBegun)
      else this.#unstage()
    } catch {
      // `save` meets the same error, at a point from which it reaches the error handler.
    }
  }

  async save(): Promise<void> {
    const session = this.#follow()
    if (session === undefined) return
    const loaded = this.#loadedOf(session)
    if (loaded !== undefined && !this.#turn.isHeld && this.#changed().some(({ item }) => item.expected !== undefined)) {
      // The turn was given up, as when the client left. The save fails if another request has used it to write.
      await this.#takeTurn(loaded.id, undefined)
    }
    this.#stage(this.#isReplyFinal())
    const lost = this.#staged.find(({ cookies }) => cookies !== undefined && cookies === this.#cookies())
    const hasCookie = loaded !== undefined && (loaded.cameFromStore || session.isSaved?.())
    if (lost !== undefined && !hasCookie) throw changedTooLate(lost.item.persistence.name)
    if (loaded?.hasPending) await session.save?.()
  }

  confirm(): void {
    for (const { item } of this.#staged.splice(0)) {
      const outer = this.#outerItem(item.name)
      if (outer === undefined) continue
      outer.persistence.load(outer.instance, JSON.parse(item.json))
      Object.assign(outer, { json: jsonOf(outer), expected: item.expected })
    }
    // After a commit by hand the request may write again.
    if (this.#isReplyFinal() || this.scope.parent?.unit !== undefined) this.#turn.giveUp()
  }

  async revert(): Promise<void> {
    this.#unstage()
    const session = this.#undoing
    this.#undoing = undefined
    if (session !== undefined && this.#loadedOf(session)?.hasPending) {
      await session.save?.().catch((error: unknown) => this.request.log.error({ err: error }, logs.restore))
    }
    this.#turn.giveUp()
  }

  close(): void {
    this.#turn.giveUp()
  }

  /** The request's session. If that has been destroyed or regenerated, what was loaded from the old one is dropped. */
  #follow(): Session | undefined {
    const [before, now] = [this.#session, sessionOf(this.request)]
    const field = now?.get(FIELD)
    if (before !== undefined) {
      // A session that lives in its cookie is emptied in place.
      const isSame = now === before ? field !== undefined || !this.#hadField : now?.sessionId === before.sessionId
      const isCarried =
        !isSame && now !== before && now !== undefined && Object.hasOwn(now, FIELD) && field === before.get(FIELD)
      if (isCarried) for (const item of this.#items) item.expected = undefined
      else if (!isSame) {
        this.#items = []
        this.#instances.clear()
      }
      if (!isSame) this.#turn.giveUp()
    }
    this.#session = now
    this.#hadField = field !== undefined
    return now
  }

  #outerItem(name: string): Item | undefined {
    const outer = this.#outer
    if (outer === undefined) return undefined
    outer.#follow()
    return outer.#items.find((item) => item.name === name) ?? outer.#outerItem(name)
  }

  #loadedOf(session: Session): LoadedSession | undefined {
    const id = session.sessionId
    return id === undefined
      ? undefined
      : this.sessions.watch(this.request)?.loadedOf(session as unknown as SessionData, id)
  }

  async #takeTurn(id: string, leaving: AbortSignal | undefined): Promise<void> {
    const store = this.sessions.watch(this.request)
    if (store !== undefined) await this.#turn.take(store, id, leaving)
    if (!this.scope.open) this.#turn.giveUp()
  }

  async #readInTurn(id: string, name: string): Promise<StoredState | undefined> {
    await this.#takeTurn(id, outermostUnit(this.scope)?.ensureDetails().signal)
    return entryIn((await this.sessions.watch(this.request)?.read(id))?.[FIELD], name)
  }

  /** Within tenants, the name is the JSON array of their keys and the name. */
  #nameOf({ name }: Persistence<unknown, unknown>): string {
    const { within } = this.sessions
    const parts = [name]
    for (let kind = within(SESSION); kind !== undefined; kind = within(kind)) {
      parts.unshift(enclosing(this.scope, kind).details?.lease?.key as string)
    }
    return parts.length === 1 ? name : JSON.stringify(parts)
  }

  #isReplyFinal(): boolean {
    const reply = this.scope.host?.reply as FastifyReply | undefined
    return reply !== undefined && (reply.sent || reply.raw.headersSent)
  }

  #cookies(): string {
    return String((this.scope.host?.reply as FastifyReply | undefined)?.getHeader('set-cookie'))
  }

  #changed(): { readonly item: Item; readonly json: string }[] {
    this.#follow()
    return this.#items.map((item) => ({ item, json: jsonOf(item) })).filter(({ item, json }) => json !== item.json)
  }

  #stage(isLate: boolean): void {
    for (const { item, json } of this.#changed()) {
      if (item.expected !== undefined && !this.#turn.isHeld) continue
      const [session, entry] = [this.#session as Session, entryOf(item, json)]
      const before = entryIn(session.get(FIELD), item.name)
      const change = this.#loadedOf(session)?.stage(item.name, entry, item.expected)
      this.#staged.push({ item, session, before, change, cookies: isLate ? this.#cookies() : undefined })
      this.#show(session, item.name, entry)
      item.json = json
      if (item.expected !== undefined) item.expected = jsonOfEntry(entry)
      this.#turn.keep()
    }
  }

  #unstage(): void {
    for (const { item, session, before, change } of this.#staged.splice(0).reverse()) {
      this.#show(session, item.name, before)
      if (change === undefined) continue
      this.#loadedOf(session)?.withdraw(change)
      if (change.applied !== undefined) this.#undoing = session
    }
  }

  #show(session: Session, name: string, entry: StoredState | undefined): void {
    this.#loadedOf(session)?.show(name, entry)
    session.set(FIELD, withEntry(session.get(FIELD), name, entry))
  }
}
