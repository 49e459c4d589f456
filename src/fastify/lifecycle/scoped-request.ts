import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ModuleView } from '../../container/view.js'
import { type ScopeKind, SESSION } from '../../declare/scope-kinds.js'
import { requestLogs } from '../../errors/requests.js'
import { aborted, asError, logs } from '../../errors/running.js'
import { workLogs } from '../../errors/work.js'
import { endAndLog } from '../../scope/disposal.js'
import { LiveScope } from '../../scope/live-scope.js'
import { callIn, type Host, type PersistedState, type ScopeState } from '../../scope/state.js'
import { type CommitListener, commit, settleSuccess } from '../../scope/work/commit.js'
import { needsRollback, rollBack } from '../../scope/work/rollback.js'
import { failUnits, isUncommitted, uncommittedNames } from '../../scope/work/status.js'
import { pollWithBackoff } from '../../util/poll.js'
import { exposeBusyStatus } from '../compat/data-layers.js'
import { hasSentHead } from '../compat/express.js'
import { isUpgrade } from '../compat/websocket.js'
import type { CommitBarrier } from '../response/commit-barrier.js'
import { hasUnreadBody, isLost, wasCutShort, watchResponse } from '../response/connection.js'
import { hasEnded } from '../response/held-end.js'
import type { Payloads } from '../response/payloads.js'
import { endWhenIdle } from '../response/pipelines.js'
import { SessionState } from '../sessions/session-state.js'
import { trackCallers } from '../sessions/unit-callers.js'
import { type ReplyFacts, RequestMachine } from './machine.js'
import { type PluginState, routeName } from './plugin-state.js'
import type { Step } from './steps.js'

const check = (machine: RequestMachine): void => machine.check()

/** Joins a request's machine to its scope: it gives the machine its facts, and carries out its decisions. */
export abstract class ScopedRequest extends RequestMachine implements Host, CommitListener {
  /** Unknown while only hooks that are not instrumented have run, and dropped once a success is over. */
  reply: FastifyReply | undefined = undefined
  /** The newest call of a handler. */
  handlerStep: Step | undefined = undefined
  /** Made on first use. */
  protected opened: ScopeState | undefined = undefined
  protected barrier: CommitBarrier | undefined = undefined
  protected payloads: Payloads | undefined = undefined
  private timeout: unknown = undefined
  /** The hook that was last seen to keep the reply waiting for its `done`. */
  protected replyHook: Step | undefined = undefined
  private hasLoggedLoss = false
  private hasDroppedSuccess = false
  private stopWatching: (() => void) | undefined = undefined
  private stopPolling: (() => void) | undefined = undefined

  constructor(
    readonly pluginState: PluginState,
    readonly request: FastifyRequest,
  ) {
    super(pluginState.container.steps)
  }

  protected abstract get view(): ModuleView
  /** It was hijacked, and its client got nothing. */
  protected abstract get isUnanswered(): boolean
  protected abstract expectWork(): void
  abstract workEnlisted(): void

  get scope(): ScopeState {
    return this.opened ?? this.openScope()
  }

  get label(): string {
    return routeName(this.request)
  }

  get hasSucceeded(): boolean {
    if (this.work.isFailed || this.replies === 0) return false
    return this.hasDroppedSuccess || (this.isWritten && this.replyFacts?.isSuccess === true)
  }

  get hasAnsweredError(): boolean {
    const { reply } = this
    return reply !== undefined && reply.statusCode >= 400 && (this.replies > 0 || this.hasBegun)
  }

  get commitsAgain(): boolean {
    return this.barrier !== undefined && this.barrier.commitsAgain === true
  }

  /** Runs the request's code, so that `current` finds it. */
  call(fn: (...args: never) => unknown, self: unknown, args: readonly unknown[]): unknown {
    return callIn(this.pluginState.container.runtime, this, fn, self, args)
  }

  keyOf(kind: ScopeKind): unknown {
    return kind === SESSION ? this.pluginState.sessions.keyOf(this.request) : kind.options.key?.(this.request)
  }

  persistedState(unit: ScopeState): PersistedState {
    const details = unit.ensureDetails()
    details.persisted ??= new SessionState(this.pluginState.sessions, this.request, unit)
    return details.persisted
  }

  wrapUnit<T>(given: (scope: ScopeState) => T): (scope: ScopeState) => Promise<Awaited<T>> {
    const fn = this.pluginState.sessions.queues ? trackCallers(given) : given
    // The unit may need the connection or the locks that failed work still holds.
    const rolledBack = this.hasFailedWorkStopped && this.needsRollback && this.call(rollBack, undefined, [this.scope])
    const wasAnswered = this.replies > 0
    return async (unit): Promise<Awaited<T>> => {
      if (rolledBack) await rolledBack
      const result = await fn(unit)
      if (!wasAnswered && this.replies > 0) this.checkEarlyAnswer(unit)
      return result
    }
  }

  /** The reply was sent during a unit. If a hook or the handler still waits for that unit, it has replied too soon. */
  private checkEarlyAnswer(unit: ScopeState): void {
    const { label, pluginState } = this
    if (this.hasAnsweredError || !this.isCodeUnfinished || pluginState.warnedOfEarlyAnswer.has(label)) return
    // A stream can tell the unit's result later, as tRPC's batches do.
    if (this.payloads !== undefined || uncommittedNames(unit).length === 0) return
    pluginState.warnedOfEarlyAnswer.add(label)
    this.request.log.warn(workLogs.answeredEarly(label))
  }

  holdsReleased(): void {
    this.somethingSettled()
  }

  override threw(error: unknown): void {
    exposeBusyStatus(error)
    this.pluginState.conceal(error, this.request.log)
    super.threw(error)
  }

  /** Says once that the work was not stored, where the client is no longer there to learn it. */
  logLostWork(error: unknown): void {
    if (this.hasLoggedLoss) return
    this.hasLoggedLoss = true
    this.request.log.error({ err: error }, requestLogs.lostAfterLeaving(this.label, asError(error)))
  }

  /** Code answers on the raw response. A hook that does so has no reason to call `done`. */
  replyTakenOver(): void {
    this.replyHook?.end()
  }

  /** The response has finished or lost its connection. */
  responseClosed(): void {
    if (this.opened === undefined || !this.isResponseOpen) return
    this.responseOver(wasCutShort(this.request, this.reply))
  }

  protected responseOver(isCutShort: boolean): void {
    if (isCutShort) this.connectionLost()
    else {
      if (this.replyHook !== undefined && this.replies === 1) this.replyTakenOver()
      if (this.pluginState.isClosing === true) endWhenIdle(this.reply as FastifyReply)
      this.responseFinished()
    }
  }

  /** Starts to listen for the end of the response, which matters only to a request that has a scope. */
  protected watchResponse(): void {
    if (this.opened === undefined || !this.isResponseOpen) return
    this.stopWatching?.()
    this.stopWatching = watchResponse(this.request, this.reply, this.responseClosed.bind(this))
  }

  private openScope(): ScopeState {
    const { view, request, reply } = this
    const scope = LiveScope.openUnit(view, view.runtime.root, this, this.work)
    this.opened = scope
    if (this.timeout !== undefined) scope.ensureDetails().abort(this.timeout)
    // It may be that the response was over before the scope was first used.
    if (isLost(request, reply)) this.responseOver(!this.isWritten)
    else this.watchResponse()
    if (this.pluginState.commitsLazily === true) this.expectWork()
    return scope
  }

  protected get isUncommitted(): boolean {
    return this.opened !== undefined && isUncommitted(this.opened)
  }

  protected get wouldLoseWork(): boolean {
    return this.isUncommitted && (!this.scope.open || uncommittedNames(this.scope).length > 0)
  }

  protected get needsRollback(): boolean {
    return this.opened?.open === true && needsRollback(this.opened)
  }

  protected get isHeld(): boolean {
    return this.opened !== undefined && this.opened.holds > 0
  }

  protected get isBodyStuck(): boolean {
    return hasUnreadBody(this.request)
  }

  protected get isWritten(): boolean {
    return this.reply !== undefined && hasEnded(this.reply.raw)
  }

  private get hasBegun(): boolean {
    return this.reply !== undefined && (hasSentHead(this.reply.raw) || this.barrier?.isRawUnfinished === true)
  }

  protected get replyFacts(): ReplyFacts | undefined {
    const { reply } = this
    return reply && { isSent: reply.sent, hasBegun: this.hasBegun, isSuccess: reply.statusCode < 400 }
  }

  protected commit(): void {
    const { scope } = this
    if (this.commitsAgain) this.barrier?.expectToStore(uncommittedNames(scope).length > 0 || this.hasStagedState)
    if (this.pluginState.uses.current === true) this.call(commit, undefined, [scope, this])
    else commit(scope, this)
  }

  private get hasStagedState(): boolean {
    return (this.opened?.details?.persisted as SessionState | undefined)?.hasStaged === true
  }

  protected rollBack(): void {
    void (this.call(rollBack, undefined, [this.scope]) as Promise<void>).then(() => this.rolledBack())
  }

  protected releaseAnswer(isCommitted = false): void {
    const { barrier } = this
    if (barrier === undefined) return
    if (isCommitted) barrier.committed()
    barrier.release()
  }

  protected withdrawAnswer(error: unknown): void {
    if (this.barrier?.isHolding) this.barrier.withdraw(error ?? aborted('abandoned'))
    else this.request.log.error({ err: error }, logs.lateCommit)
  }

  protected abort(timeout: unknown): void {
    const { request, reply } = this
    const details = this.opened?.ensureDetails()
    if (timeout !== undefined) this.timeout = timeout
    else if (details !== undefined) {
      // With the response under way, a failure is the server's reason for hanging up.
      const hasFailed = this.error !== undefined && (this.hasBegun || this.barrier?.isBroken)
      details.clientLeft = !hasFailed && !(isUpgrade(request) && reply?.sent)
    }
    if (timeout !== undefined && this.opened !== undefined) failUnits(this.opened, timeout)
    details?.abort(timeout ?? aborted('left'))
  }

  protected closePayloads(): boolean {
    return this.payloads === undefined || this.payloads.close()
  }

  protected settleSuccess(): void {
    const { scope, barrier } = this
    // A response that did not get to its end stands for no more than was stored before it began.
    const isComplete = !barrier?.isRawUnfinished && (this.isWritten || (this.replies === 0 && !this.isUnanswered))
    const isSound = barrier?.isStored || this.error === undefined
    if (isComplete || (isSound && uncommittedNames(scope).length === 0)) settleSuccess(scope)
  }

  protected end(): void {
    this.stopPolling?.()
    this.stopWatching?.()
    if (this.work.hasCallbacks && this.barrier?.isStored && !this.work.isUnknown) {
      this.request.log.error(workLogs.callbacksDropped(this.label))
    }
    void endAndLog(this.scope)
    const isSuccess = this.isResponseFinished && this.replies > 0 && (this.reply as FastifyReply).statusCode < 400
    if (isSuccess && this.pluginState.uses.persistence === false) this.dropResponse()
  }

  /** A cache or a timer may keep the request alive. Without the plugin, that would not keep its response too. */
  private dropResponse(): void {
    this.hasDroppedSuccess = true
    this.reply = undefined
    this.barrier = undefined
    this.replyHook = undefined
    this.handlerStep = undefined
  }

  protected checkSoon(): void {
    if (this.opened !== undefined) process.nextTick(check, this)
  }

  protected nextTurn(act: () => void): void {
    setImmediate(act)
  }

  protected keepChecking(): void {
    const { scope } = this
    const { abandonAfter } = this.pluginState
    // Shutdown may have ended the scope itself.
    const look = (): void => (scope.open ? this.check() : this.gaveUp())
    this.stopPolling ??= pollWithBackoff(abandonAfter, look, () => {
      if (!scope.open) return
      scope.logger.warn(logs.abandoned(this.label, abandonAfter))
      scope.ensureDetails().abort(aborted('abandoned'))
      this.gaveUp()
    })
  }
}
