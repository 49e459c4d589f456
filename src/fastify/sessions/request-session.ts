import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ScopeState } from '../../scope/state.js'
import { obtain } from '../../util/collections.js'
import { isUpgrade } from '../compat/websocket.js'
import type { RequestMachine } from '../lifecycle/machine.js'
import type { HeldEnd } from '../response/held-end.js'
import type { InstrumentedStore } from './instrumented-store.js'
import type { Change, LoadedSession } from './loaded-session.js'
import { abortLater, onAbort, type Release } from './locks.js'
import type { PersistedInstance } from './persisted-instance.js'
import {
  entriesOf,
  entryIn,
  type Session,
  type SessionData,
  type StoredState,
  setEntries,
  withEntry,
} from './session.js'
import { RequestLock } from './session-lock.js'
import type { Sessions } from './sessions.js'
import { isNestedIn } from './unit-callers.js'

/** The request or one of its units, once it uses a persisted service. */
export interface Member {
  readonly scope: ScopeState
  /** Its unsaved changes may yet be stored. */
  readonly mayCommit: boolean
  /** Its save has begun, and would miss a change made now. */
  readonly isCommitting: boolean
  instanceOf(name: string): PersistedInstance | undefined
}

interface RequestFacts extends Pick<RequestMachine, 'replies' | 'error'> {
  readonly reply: FastifyReply | undefined
  readonly heldEnd: HeldEnd | undefined
  logLostWork(error: unknown): void
}

const byRequest = new WeakMap<FastifyRequest, RequestSession>()

const dataOf = (session: Session): SessionData => session as unknown as SessionData

/** What a request and its units of work share: their session, wherever that is kept, and their turn at it. */
export class RequestSession {
  readonly members = new Set<Member>()
  /** By session id, which `regenerate()` changes. */
  readonly #locks = new Map<string, RequestLock>()
  readonly #store: InstrumentedStore | undefined
  #deadline: AbortSignal | undefined

  static of(sessions: Sessions, request: FastifyRequest, scope: ScopeState): RequestSession {
    return obtain(
      byRequest,
      request,
      () => new RequestSession(sessions, request, scope.host as unknown as RequestFacts),
    )
  }

  private constructor(
    private readonly sessions: Sessions,
    private readonly request: FastifyRequest,
    readonly facts: RequestFacts,
  ) {
    this.#store = sessions.storeOf(request)
  }

  /** No hook can set a cookie any more. */
  get isReplyFinal(): boolean {
    const { reply } = this.facts
    return reply !== undefined && (reply.sent || reply.raw.headersSent)
  }

  /** The response may now stay open for as long as the client likes. */
  get hasResponseBegun(): boolean {
    const { reply, heldEnd } = this.facts
    if (heldEnd !== undefined) return heldEnd.hadBegun
    return reply !== undefined && (reply.raw.headersSent || (reply.sent && isUpgrade(this.request)))
  }

  get cookies(): string {
    return String(this.facts.reply?.getHeader('set-cookie'))
  }

  /** The members around `scope` that have the service, nearest first. */
  outersOf(scope: ScopeState, name: string): Member[] {
    return [...this.members]
      .filter((member) => isNestedIn(scope, member.scope) && member.instanceOf(name) !== undefined)
      .sort((one, other) => (isNestedIn(one.scope, other.scope) ? -1 : 1))
  }

  /** Absent for a session that lives in its cookie. */
  loadedOf(session: Session): LoadedSession | undefined {
    const id = session.sessionId
    return id === undefined ? undefined : this.#store?.loadedOf(dataOf(session), id)
  }

  /** Whether the session is found again without a new cookie. */
  hasCookie(session: Session): boolean {
    const loaded = this.loadedOf(session)
    return loaded !== undefined && (loaded.cameFromStore || session.isSaved?.() === true)
  }

  newestEntry(session: Session, name: string): StoredState | undefined {
    const loaded = this.loadedOf(session)
    return loaded === undefined ? entryIn(entriesOf(session), name) : loaded.newestEntry(dataOf(session), name)
  }

  show(session: Session, name: string, entry: StoredState | undefined): void {
    this.loadedOf(session)?.show(name, entry)
    setEntries(session, withEntry(entriesOf(session), name, entry))
  }

  /** Aborts when the request may no longer hold up others. If its client has left, it first gets time to finish. */
  deadlineOf(requestScope: ScopeState): AbortSignal {
    if (this.#deadline !== undefined) return this.#deadline
    const [details, deadline] = [requestScope.ensureDetails(), new AbortController()]
    const { signal } = details
    const start = (): void =>
      details.clientLeft ? abortLater(deadline, this.sessions.options) : deadline.abort(signal.reason)
    if (signal.aborted) start()
    else onAbort(signal, start)
    this.#deadline = deadline.signal
    return deadline.signal
  }

  takeLock(loaded: LoadedSession, scope: ScopeState, leaving: AbortSignal | undefined): Promise<Release> {
    const { sessions } = this
    const store = this.#store as InstrumentedStore
    const takeTurn = this.#isKnownToOthers(loaded) ? () => store.takeTurn(loaded.id, sessions, leaving) : undefined
    const lock = obtain(this.#locks, loaded.id, () => new RequestLock())
    return lock.take({ scope, options: sessions.options, leaving, takeTurn })
  }

  async refresh(loaded: LoadedSession): Promise<void> {
    if (this.#isKnownToOthers(loaded)) await this.#store?.refresh(loaded)
  }

  /** For a session that lives in its cookie, the request's copy is the store. */
  writeToCookie(session: Session, change: Change): void {
    const over = entryIn(entriesOf(session), change.name)
    change.stored(over, change.applyTo(over, over))
  }

  async writeToStore(session: Session, changes: Iterable<Change>): Promise<void> {
    await this.#store?.write(this.loadedOf(session) as LoadedSession, dataOf(session), changes, this.sessions)
  }

  #isKnownToOthers(loaded: LoadedSession): boolean {
    return loaded.cameFromStore || (loaded.wasStored && this.hasResponseBegun)
  }
}
