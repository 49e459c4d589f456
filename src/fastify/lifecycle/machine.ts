import { asError } from '../../errors/running.js'
import type { ScopeWork } from '../../scope/state.js'
import { Work } from '../../scope/work/work.js'
import type { State } from '../../util/state-table.js'
import { PHASE, type PHASE_TABLE, RESPONSE, type RESPONSE_TABLE, STAGE, type STAGE_TABLE } from './states.js'
import { ENDED, ReplyWait, RUNNING, type Step, type StepCount, StepOwner, WAITING } from './steps.js'

/** What can be seen of a reply. Code may end or hijack one without any event. */
export interface ReplyFacts {
  /** It has ended, or was hijacked. */
  readonly isSent: boolean
  readonly hasBegun: boolean
  readonly isSuccess: boolean
}

/**
 * Owns one request's state. Its public methods are events. From those it decides when to commit, roll back, abort and
 * end, and it says so through its abstract methods. It knows nothing of Fastify.
 */
export abstract class RequestMachine extends StepOwner {
  private phase: State<typeof PHASE_TABLE> = PHASE.hooks
  private response: State<typeof RESPONSE_TABLE> = RESPONSE.open
  private stage: State<typeof STAGE_TABLE> = STAGE.active
  /** A request can fail before it has a scope, so it makes the object that its scope will have. */
  protected readonly work: ScopeWork = new Work()
  /** The commit or rollback in progress. */
  private workStep: Step | undefined = undefined
  /** The newest step at the first throw. Later ones, such as the error handler, are not part of the failed work. */
  private lastStepOfWork: Step | 'none' | undefined = undefined
  private replyCount = 0

  // The constructor that the compiler would write spreads `arguments`, which is slow.
  constructor(count: StepCount) {
    super(count)
  }

  // Facts.

  /** A commit would have something to do. */
  protected abstract get isUncommitted(): boolean
  /** The answer that is held begins a stream, whose end has a commit of its own. */
  abstract get commitsAgain(): boolean
  /** Ending now would lose something that a success stands for. */
  protected abstract get wouldLoseWork(): boolean
  protected abstract get needsRollback(): boolean
  /** `waitUntil` work, a unit of work or an asynchronous factory is in progress. */
  protected abstract get isHeld(): boolean
  /** The request was destroyed before its body was read, so a parser would wait for ever. */
  protected abstract get isBodyStuck(): boolean
  /** The whole response has been handed to Node. */
  protected abstract get isWritten(): boolean
  protected abstract get replyFacts(): ReplyFacts | undefined

  // Decisions.

  /** Leads to `commitSucceeded` or, never at once, to `commitFailed`. */
  protected abstract commit(): void
  /** Leads to `rolledBack`. */
  protected abstract rollBack(): void
  protected abstract releaseAnswer(isCommitted?: boolean): void
  /** The held success must not reach the client as one. */
  protected abstract withdrawAnswer(error: unknown): void
  /** Does so only to a raw response that has yet to end, and that would pass for the success of lost work. */
  protected abstract breakOffRaw(error: unknown): void
  protected abstract abort(timeout: unknown): void
  /** Closes the streams that are left, and says whether all have closed. */
  protected abstract closePayloads(): boolean
  /** Reports what a success has left uncommitted, or else starts what waits for its commits. */
  protected abstract settleSuccess(): void
  protected abstract end(): void

  // Time.

  /** Calls `check` once the microtasks in progress are over: Fastify goes on from a hook within those. */
  protected abstract checkSoon(): void
  /** Calls `check` now and then, and `gaveUp` in the end. Some last steps raise no event. */
  protected abstract keepChecking(): void
  protected abstract nextTurn(act: () => void): void

  /** How often `send` has been called. */
  get replies(): number {
    return this.replyCount
  }

  /** The first thing that the work threw. */
  get error(): unknown {
    return this.work.thrown
  }

  get state(): { readonly phase: string; readonly response: string; readonly work: string } {
    return {
      phase: PHASE.names[this.phase] as string,
      response: RESPONSE.names[this.response] as string,
      work: this.work.stateName,
    }
  }

  /** Whether a success could still be committed. */
  get mayCommit(): boolean {
    return this.work.takesSuccess && this.stage === STAGE.active
  }

  get isResponseOpen(): boolean {
    return this.response === RESPONSE.open
  }

  protected get isResponseFinished(): boolean {
    return this.response === RESPONSE.finished
  }

  /** The work has thrown, and only code that has started since then is running. */
  protected get hasFailedWorkStopped(): boolean {
    const { lastStepOfWork } = this
    if (!this.isRefused || lastStepOfWork === undefined || this.isHeld || this.phase === PHASE.overdue) return false
    return lastStepOfWork === 'none' || !this.hasStep(RUNNING, undefined, lastStepOfWork)
  }

  /** Fastify is reading the body, and none of the request's code is running. */
  protected get isReadingBody(): boolean {
    return this.phase === PHASE.body && !this.hasStep(RUNNING)
  }

  /** A hook or handler that has started has yet to return. */
  protected get isCodeUnfinished(): boolean {
    let step = this.newestStep
    while (step !== undefined && (step.state === ENDED || step.role !== 'before')) step = step.older
    return step !== undefined
  }

  // The request's code.

  somethingSettled(): void {
    if (this.response !== RESPONSE.open || this.work.isFailed) this.checkSoon()
  }

  /** Code awaits the reply. It will never be resumed if the connection goes. */
  replyAwaited(): ReplyWait | undefined {
    const wait = new ReplyWait(this.newestStep)
    if (wait.isBeforeReply && this.replyCount === 0) this.phase = PHASE.after.callbackOwed(this.phase)
    this.somethingSettled()
    return wait
  }

  /** A hook that leads up to the handler has started. */
  hookReached(isBodyNext: boolean): void {
    this.phase = isBodyNext ? PHASE.after.bodyNext(this.phase) : PHASE.after.stepReached(this.phase)
  }

  callbackOwed(): void {
    this.phase = PHASE.after.callbackOwed(this.phase)
  }

  calledBack(isBodyNext: boolean): void {
    this.phase = PHASE.after.calledBack(this.phase)
    this.hookReached(isBodyNext)
  }

  errorHandlerReached(): void {
    this.phase = PHASE.after.handlerReached(PHASE.after.errorHandlerReached(this.phase))
  }

  handlerReached(): void {
    this.phase = PHASE.after.handlerReached(this.phase)
  }

  /** Its promise has fulfilled. Fastify now replies, unless the client has left and there is nothing to send. */
  handlerSettled(): void {
    this.phase = PHASE.after.handlerSettled(this.phase)
  }

  replySent(isRepeated: boolean): void {
    this.replyCount++
    this.phase = isRepeated
      ? PHASE.after.replyRepeated(PHASE.after.replySent(this.phase))
      : PHASE.after.replySent(this.phase)
  }

  replyOwed(): void {
    this.phase = PHASE.after.replyOwed(PHASE.after.handlerSettled(this.phase))
  }

  replyPassed(): void {
    this.phase = PHASE.after.replyPassed(this.phase)
    this.somethingSettled()
  }

  threw(error: unknown): void {
    this.lastStepOfWork ??= this.newestStep ?? 'none'
    this.work.threw(error)
  }

  timedOut(error: unknown): void {
    this.threw(error)
    this.phase = PHASE.after.timedOut(this.phase)
    this.abort(error)
  }

  /** `scope.fail()` has failed the work. */
  workRefused(): void {
    this.somethingSettled()
  }

  // The answer.

  /** The answer's first byte, or a stream's last, is being held. It stays so until this machine lets it go. */
  answerReady(isSuccess: boolean): void {
    if (!isSuccess) this.work.refused()
    if (this.mayCommit === true) this.accept()
    else if (!isSuccess || this.isRefused) this.holdForRollback()
    else if (this.wouldLoseWork) this.answerRefused(this.error)
    else this.releaseAnswer()
  }

  /**
   * The last byte of a raw response is being held. Code often ends one in a `finally`, on its way to throwing, so that
   * gets a turn to show. Unlike an error handler's success, this one was not written in the knowledge of a failure.
   */
  rawResponseEnded(isSuccess: boolean): void {
    if (!isSuccess || !this.isUncommitted) {
      this.answerReady(isSuccess)
      return
    }
    const step = this.startStep()
    this.nextTurn(() => {
      if (this.error !== undefined && this.wouldLoseWork) this.answerRefused(this.error)
      else this.answerReady(true)
      step.end()
    })
  }

  /** The held success is known to fail. */
  answerRefused(error: unknown): void {
    this.threw(error)
    this.work.refused()
    this.withdrawAnswer(error)
  }

  commitSucceeded(): void {
    const { workStep } = this
    this.work.accepted(this.commitsAgain)
    this.releaseAnswer(true)
    workStep?.end()
  }

  commitFailed(error: unknown): void {
    const { workStep } = this
    this.answerRefused(error ?? asError(error))
    workStep?.end()
  }

  rolledBack(): void {
    const { workStep } = this
    this.releaseError()
    workStep?.end()
  }

  // The response.

  responseFinished(): void {
    this.response = RESPONSE.after.finished(this.response)
    this.check()
  }

  connectionLost(): void {
    if (this.response !== RESPONSE.open) return
    this.response = RESPONSE.after.connectionLost(this.response)
    this.abort(undefined)
    this.nextTurn(() => {
      this.response = RESPONSE.after.turnPassed(this.response)
      this.check()
    })
  }

  /** The request has been waited for long enough. */
  gaveUp(): void {
    if (this.stage === STAGE.ended) return
    this.closePayloads()
    this.finish()
  }

  /** Does whatever the state now allows. */
  check(): void {
    if (this.stage === STAGE.ended) return
    if (this.work.isFailed) this.checkFailedWork()
    if (this.response === RESPONSE.open || this.response === RESPONSE.cut) return
    if (this.isUncommitted === true && (this.isOver() || this.isStreamCut())) this.finalize()
    if (this.isOver()) this.finish()
    else this.keepChecking()
  }

  private get isRefused(): boolean {
    return this.work.isRefused && this.stage === STAGE.active
  }

  private accept(): void {
    if (this.isUncommitted === true) {
      this.work.commitStarted()
      this.workStep = this.startStep()
      this.commit()
    } else {
      this.work.accepted(this.commitsAgain)
      this.releaseAnswer()
    }
  }

  private holdForRollback(): void {
    if (!this.isRefused || !this.needsRollback) {
      this.releaseAnswer()
      return
    }
    this.stage = STAGE.after.errorHeld(this.stage)
    this.workStep = this.startStep()
    // The code that has replied is still on the stack. If it has not finished in a turn, the error goes first.
    this.nextTurn(() => {
      if (this.stage === STAGE.undoing && this.isQuiet()) this.rollBack()
      else this.rolledBack()
    })
  }

  private releaseError(): void {
    if (this.stage === STAGE.active) return
    this.stage = STAGE.after.errorReleased(this.stage)
    this.releaseAnswer()
  }

  /** None of the request's code is running. What waits on the reply is behind the answer, so it does not count. */
  private isQuiet(): boolean {
    return !this.hasStep(RUNNING, this.workStep) && this.phase !== PHASE.overdue && !this.isHeld
  }

  private checkFailedWork(): void {
    if (this.isRollbackDue()) this.startRollback()
    // Fastify may leave a raw response open after a throw, and the work would hold its connection until the client left.
    else if (this.isResponseOpen && this.error !== undefined && this.isQuiet()) this.breakOffRaw(this.error)
  }

  /** An error went out while code was still running, and the client may be slow to read it. */
  private isRollbackDue(): boolean {
    if (this.work.isDoomed || this.stage !== STAGE.active) return false
    const isIdle = this.phase === PHASE.idle && !this.hasStep(RUNNING) && !this.hasStep(WAITING)
    return isIdle && !this.isHeld && this.needsRollback && this.isWritten
  }

  private startRollback(): void {
    this.work.refused()
    this.workStep = this.startStep()
    this.rollBack()
  }

  /** A stream's own code may never notice that its client has left, and what is stored must not wait for that. */
  private isStreamCut(): boolean {
    return this.work.isStreaming && this.response === RESPONSE.gone && this.isQuiet()
  }

  private isOver(): boolean {
    if (this.newestStep !== undefined && this.willStepGoOn()) return false
    return !this.isHeld && this.isNothingToCome() && this.closePayloads()
  }

  /** Code that awaits the reply is never resumed once the connection is gone. */
  private willStepGoOn(): boolean {
    return this.hasStep(RUNNING) || (this.response !== RESPONSE.gone && this.hasStep(WAITING))
  }

  private isNothingToCome(): boolean {
    const { phase } = this
    if (phase === PHASE.idle) return true
    if (phase === PHASE.overdue) return false
    const reply = this.replyFacts
    if (reply?.isSent) return true
    return phase === PHASE.callback ? reply?.hasBegun === true : phase === PHASE.body && this.isBodyStuck
  }

  private finalize(): void {
    if (this.work.isRefused) return
    const reply = this.replyFacts
    if (!reply?.isSuccess) return
    const isAnswered = this.replyCount > 0 || reply.isSent || reply.hasBegun
    if (isAnswered || !(this.work.isOpen || this.work.isDoomed)) this.settleSuccess()
    // Fastify sends nothing for a handler that returns nothing to a client that has left. Its work still counts.
    else if (this.phase === PHASE.idle) this.accept()
  }

  private finish(): void {
    if (this.stage === STAGE.ended) return
    this.stage = STAGE.after.ended(this.stage)
    this.endSteps()
    this.workStep = undefined
    this.end()
  }
}
