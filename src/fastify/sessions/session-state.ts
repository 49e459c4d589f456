import type { FastifyRequest } from 'fastify'
import type { Persistence } from '../../declare/binding-data.js'
import { SESSION } from '../../declare/scope-kinds.js'
import { changedTooLate, logs, noSessionToStore, noStoreToQueue } from '../../errors/running.js'
import { isRefusal, sessionLogs } from '../../errors/sessions.js'
import { enclosing } from '../../scope/keyed.js'
import { outermostUnit, type PersistedState, type ScopeState } from '../../scope/state.js'
import { announceWork } from '../../scope/work/commit.js'
import { labelOf } from '../../scope/work/unstored.js'
import { ignore } from '../../util/promises.js'
import type { LoadedSession } from './loaded-session.js'
import { onAbort } from './locks.js'
import { PersistedInstance } from './persisted-instance.js'
import { type Member, RequestSession } from './request-session.js'
import { entriesOf, entryIn, FIELD, jsonOfEntry, type Session, type StoredState, sessionOf } from './session.js'
import { HeldSessionLock } from './session-lock.js'
import type { Sessions } from './sessions.js'
import { StagedChanges } from './staged-changes.js'

/** Nothing announces the start of a raw response, so a request that holds a turn looks this often, in milliseconds. */
const RESPONSE_POLL = 20

/**
 * The persisted services of one request or unit of work. Their state is stored before anything else commits, and put
 * back if that fails: a session can be rewritten, where a database commit cannot be taken back.
 */
export class SessionState implements PersistedState, Member {
  readonly #byNode = new Map<number, unknown>()
  readonly #byName = new Map<string, PersistedInstance>()
  readonly #shared: RequestSession
  readonly #staged: StagedChanges
  readonly #lock = new HeldSessionLock()
  readonly #isUnit: boolean
  #stopWatching = ignore
  /** From a save until its outcome. Only that outcome may take the save back. */
  #isCommitting = false
  /** The session that the instances belong to, and whether the library's field was in it. */
  #session: Session | undefined
  #hadField = false
  /** Changes made once the reply was on its way, with the reply's cookies at that moment. */
  readonly #late: { readonly name: string; readonly cookies: string }[] = []

  constructor(
    private readonly sessions: Sessions,
    private readonly request: FastifyRequest,
    readonly scope: ScopeState,
  ) {
    this.#isUnit = scope.parent?.unit !== undefined
    this.#shared = RequestSession.of(sessions, request, scope)
    this.#shared.members.add(this)
    this.#staged = new StagedChanges(this.#shared, scope, this.#isUnit)
    announceWork(scope)
  }

  get instances(): Map<number, unknown> {
    this.#currentSession()
    return this.#byNode
  }

  get hasStaged(): boolean {
    return !this.#staged.isEmpty
  }

  get needsRevert(): boolean {
    return this.#staged.needsUndo || this.#lock.isWanted
  }

  get mayCommit(): boolean {
    return this.scope.status === 'open' && (this.#isUnit || !this.#shared.hasResponseBegun)
  }

  get isCommitting(): boolean {
    return this.#isCommitting
  }

  get unsaved(): string[] {
    const describe = ({ persistence }: PersistedInstance): string => `the state "${persistence.name}"`
    try {
      return this.#changed().map(({ instance }) => describe(instance))
    } catch {
      return [...this.#byName.values()].map(describe)
    }
  }

  get #requestScope(): ScopeState {
    return outermostUnit(this.scope) as ScopeState
  }

  get #route(): string {
    return labelOf(this.#requestScope)
  }

  instanceOf(name: string): PersistedInstance | undefined {
    this.#currentSession()
    return this.#byName.get(name)
  }

  load(persistence: Persistence<unknown, unknown>, instance: unknown): Promise<void> | undefined {
    const shared = this.#shared
    const session = this.#currentSession()
    if (session === undefined) throw noSessionToStore(persistence.name)
    const name = this.#nameOf(persistence)
    const add = (entry: StoredState | undefined): void =>
      void this.#byName.set(
        name,
        new PersistedInstance(name, persistence, instance, entry, this.#inherited(name, entry)),
      )
    if (persistence.concurrent !== 'queue') {
      // A request sees the session that it arrived with, and a unit, which may start much later, the newest.
      add(this.#isUnit ? shared.newestEntry(session, name) : entryIn(entriesOf(session), name))
      return undefined
    }
    const loaded = shared.loadedOf(session)
    if (loaded === undefined) throw noStoreToQueue(persistence.name)
    return this.#takeLock(loaded, this.#leavingSignal(loaded))
      .then(() => shared.refresh(loaded))
      .then(() => add(shared.newestEntry(session, name)))
  }

  /** Session plugins save, and set their cookie, in an `onSend` hook; so the session must be right before each. */
  beforeReplyHook(isSuccess: boolean, haveHooksBegun: boolean): void {
    if (this.#isCommitting) return
    try {
      if (isSuccess) this.#stage(haveHooksBegun)
      else this.#staged.withdraw()
    } catch {
      // `save` meets the same error, at a point from which it reaches the error handler.
    }
  }

  async save(): Promise<void> {
    const shared = this.#shared
    const session = this.#currentSession()
    if (session === undefined) return
    const loaded = shared.loadedOf(session)
    if (loaded !== undefined && !this.#lock.isHeld && this.#changed().some(({ instance }) => instance.isQueued)) {
      // The turn was given up, as when the client left long ago. The save fails if another request has used it to write.
      await this.#takeLock(loaded, undefined)
    }
    this.#stage(shared.isReplyFinal || (this.#isUnit && shared.facts.replies > 0))
    if (!shared.hasCookie(session)) this.#checkLateChanges()
    this.#isCommitting = true
    await this.#staged.store()
  }

  /** The commit has succeeded, or its outcome is unknown. Either way the state stays as it was saved. */
  confirm(): void {
    this.#isCommitting = false
    this.#staged.keep()
    this.#late.length = 0
    for (const instance of this.#byName.values()) instance.adopted.clear()
    // After a commit by hand the request may write again.
    if (this.#isUnit || this.#shared.isReplyFinal) this.#giveUpLock()
  }

  async revert(): Promise<void> {
    this.#isCommitting = false
    await this.#staged.undo().catch((error: unknown) => this.scope.logger.error({ err: error }, logs.restore))
    this.#giveUpLock()
  }

  close(): void {
    const { logger, work, details } = this.scope
    for (const { adopted, persistence, reloader } of this.#byName.values()) {
      if (adopted.size > 0) logger.error(sessionLogs.lostWithOuter(persistence.name))
      if (!work?.isFailed && reloader.hasLostWrite) logger.error(sessionLogs.lostWrite(this.#route, persistence.name))
    }
    // Fastify leaves a 409 to the client to notice.
    const { facts } = this.#shared
    const { error } = facts
    if (!this.#isUnit && details?.clientLeft && isRefusal(error)) facts.logLostWork(error)
    this.#shared.members.delete(this)
    this.#giveUpLock()
  }

  /** The request's session. If that has been destroyed or regenerated, what was loaded from the old one is dropped. */
  #currentSession(): Session | undefined {
    const [before, now] = [this.#session, sessionOf(this.request)]
    const field = now && entriesOf(now)
    if (before !== undefined) {
      // A session that lives in its cookie is emptied in place.
      const isSame = now === before ? field !== undefined || !this.#hadField : now?.sessionId === before.sessionId
      const isCarried =
        !isSame && now !== before && now !== undefined && Object.hasOwn(now, FIELD) && field === entriesOf(before)
      if (isCarried) for (const instance of this.#byName.values()) instance.isQueued = false
      else if (!isSame) {
        this.#byName.clear()
        this.#byNode.clear()
      }
      if (!isSame) this.#giveUpLock()
    }
    this.#session = now
    this.#hadField = field !== undefined
    return now
  }

  /** A unit sees what the work around it has changed, for as long as that work may commit. */
  #inherited(name: string, entry: StoredState | undefined): PersistedInstance | undefined {
    const [member] = this.#shared.outersOf(this.scope, name)
    const outer = member?.mayCommit ? member.instanceOf(name) : undefined
    const isOvertaken = outer?.isQueued && outer.known !== jsonOfEntry(entry)
    return outer?.isAhead && !isOvertaken ? outer : undefined
  }

  /** What ends the wait for a turn, and the turn. A socket's messages, and units begun afterwards, outlast the client. */
  #leavingSignal(loaded: LoadedSession): AbortSignal | undefined {
    const { signal } = this.#requestScope.ensureDetails()
    const outlasts = this.#isUnit && (signal.aborted || this.#shared.hasResponseBegun)
    return outlasts || !loaded.cameFromStore ? undefined : this.#shared.deadlineOf(this.#requestScope)
  }

  async #takeLock(loaded: LoadedSession, leaving: AbortSignal | undefined): Promise<void> {
    await this.#lock.take(() => this.#shared.takeLock(loaded, this.scope, leaving))
    if (!this.scope.open || leaving?.aborted || !this.#lock.isHeld) return this.#giveUpLock()
    const look = (): void => {
      const isOver = leaving?.aborted || (!this.#isUnit && this.#shared.hasResponseBegun)
      // Once a write is under way, the turn stays until its outcome.
      if (isOver && !this.#staged.needsUndo) this.#giveUpLock()
    }
    this.#stopWatching()
    const stopListening = onAbort(leaving, look)
    const timer = this.#isUnit ? undefined : setInterval(look, RESPONSE_POLL).unref()
    this.#stopWatching = (): void => {
      stopListening()
      clearInterval(timer)
    }
  }

  #giveUpLock(): void {
    this.#stopWatching()
    this.#lock.giveUp()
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

  #changed(): { readonly instance: PersistedInstance; readonly state: string }[] {
    this.#currentSession()
    return [...this.#byName.values()]
      .map((instance) => ({ instance, state: instance.state }))
      .filter(({ instance, state }) => state !== instance.baseline)
  }

  #stage(isLate: boolean): void {
    for (const { instance, state } of this.#changed()) {
      if (instance.isQueued && !this.#lock.isHeld) continue
      this.#staged.add(this.#session as Session, instance, state)
      if (isLate) this.#late.push({ name: instance.persistence.name, cookies: this.#shared.cookies })
    }
  }

  /** A late change is lost if no cookie was set after it. While hooks are to come, only the request can tell. */
  #checkLateChanges(): void {
    const lost = this.#late.find(({ cookies }) => cookies === this.#shared.cookies)
    if (lost === undefined) return
    if (!this.#isUnit || this.#shared.isReplyFinal) throw changedTooLate(lost.name)
    const request = this.scope.host?.persistedState(this.#requestScope) as SessionState
    request.#late.push(lost)
  }
}
