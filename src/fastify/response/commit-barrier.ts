import { finished, type Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { asError, logs } from '../../errors/running.js'
import { DONE } from '../../util/promises.js'
import { hasSentHead } from '../compat/express.js'
import type { RequestMachine } from '../lifecycle/machine.js'
import { breakConnection, breakOnDestroy, isLost } from './connection.js'
import { sendError, writeError } from './error-response.js'
import { refusalOf } from './head-check.js'
import { copyOf, type HeaderFields, type HeaderSnapshot, resetHeaders } from './headers.js'
import { ensureFinish, HeldEnd, hasEnded } from './held-end.js'
import { ResponseInterceptor, STREAMING } from './interceptor.js'
import { isOpening, pauseStream, whenOpen } from './paused-stream.js'
import { isNodeStream, isResponse, isUnsendable } from './payloads.js'
import type { Head } from './raw-calls.js'

/** The request whose answer is held. */
export interface Answering extends RequestMachine {
  /** The headers that hooks had set when the handler started. */
  readonly beforeHandler: HeaderSnapshot | undefined
  readonly isHijacked: boolean
  /** It has something to commit or to roll back. */
  readonly hasWork: boolean
  /** Code has ended the raw response itself. */
  replyTakenOver(): void
  logLostWork(error: unknown): void
}

/** Holds a request's answer while its machine decides, and then lets it go or puts an error in its place. */
export class CommitBarrier extends ResponseInterceptor {
  /** Something has been stored for this answer, so no error may take its place. */
  isStored = false
  /** Set while the `end()` of a raw response is held. */
  heldEnd: HeldEnd | undefined = undefined
  private willStore = false
  private status = 0
  /** Hands a held stream to Fastify. */
  private sendStream: (() => void) | undefined = undefined
  private isTurningAway = false
  /** How a raw response came to its last byte. */
  private rawEnd: 'in time' | 'too late' | undefined = undefined
  /** Hooks that record the answer, and so wait until it is certain. */
  private observers: (() => void)[] | undefined = undefined

  constructor(
    private readonly machine: Answering,
    private readonly reply: FastifyReply,
  ) {
    super(reply.raw, machine.replies > 0)
  }

  /** Whether Fastify must take the reply for sent, although its last byte has not been written. */
  get isDecided(): boolean {
    return this.isHolding || this.isTurningAway === true
  }

  /** A raw response has begun, and has not come to its end while its client was there. */
  get isRawUnfinished(): boolean {
    return (
      this.rawStatus !== undefined && (this.rawEnd === undefined ? !hasEnded(this.raw) : this.rawEnd === 'too late')
    )
  }

  /** Work is stored for a stream that has yet to write its head, so Fastify would still take another reply. */
  get isAwaitingStream(): boolean {
    return this.isStored === true && !this.isHolding && !hasSentHead(this.raw)
  }

  protected get isNeeded(): boolean {
    return this.machine.hasWork === true || this.observers !== undefined
  }

  /** Has Fastify treat another reply as it treats one after the end. */
  turnAway(send: () => void): void {
    this.isTurningAway = true
    try {
      send()
    } finally {
      this.isTurningAway = false
    }
  }

  /** Whether the commit that begins now will be followed by one at the end of a stream. */
  get commitsAgain(): boolean {
    return this.isBeforeStream
  }

  /** Says whether the commit before a stream stores something. */
  expectToStore(stores: boolean): void {
    this.willStore = stores
  }

  committed(): void {
    if (this.willStore === true) this.isStored = true
  }

  /** A stream that has nothing to wait for at its start. What it makes on its way commits at its end. */
  passStream(payload: object, send: (payload: object) => void): void {
    this.hold(STREAMING)
    this.machine.answerReady(true)
    send(payload)
    this.flushIfAsked()
  }

  observeLater(observer: () => void): void {
    this.observers ??= []
    this.observers.push(observer)
  }

  /**
   * A stream is held before Fastify has it, since Fastify cannot take one back. Its code then starts after the commit.
   */
  offerStream(payload: object, send: (payload: object) => void): void {
    const { reply, machine } = this
    if (isUnsendable(payload)) {
      send(payload)
      return
    }
    const [status, headers] = [reply.statusCode, copyOf(reply.getHeaders())]
    const resume = isNodeStream(payload) ? pauseStream(payload) : (): object => payload
    this.sendStream = (): void => {
      this.raw.statusCode = status
      resetHeaders(reply, headers)
      const stream = resume()
      if (this.isStored && isNodeStream(stream)) this.watchStart(stream)
      send(stream)
    }
    this.hold(STREAMING)
    const decide = (): void => this.reachedHead(isResponse(payload) ? payload.status : status, headers)
    if (!isNodeStream(payload) || !isOpening(payload)) {
      decide()
      return
    }
    const step = machine.startStep()
    whenOpen(payload, (hasFailed) => {
      if (hasFailed) this.passUndecided()
      else decide()
      step.end()
    })
  }

  release(): void {
    if (!this.isHolding || this.isBroken) return
    const { observers, sendStream } = this
    this.observers = undefined
    this.sendStream = undefined
    try {
      if (observers !== undefined) this.runObservers(observers)
      this.open()
      sendStream?.()
      this.flushIfAsked()
    } catch (error) {
      this.failToSend(error)
    }
  }

  /** Puts an error in the place of the held success, or breaks the response off if it is too late for that. */
  withdraw(error: unknown): void {
    if (hasSentHead(this.raw) || this.isStored || this.isMidStream || !this.isInFront) {
      this.breakOff(error)
      return
    }
    // Fastify may be in the middle of writing the success.
    const step = this.machine.startStep()
    void DONE.then(() => {
      this.sendError(error)
      step.end()
    })
  }

  /** A stream has failed, or timed out. Before its first byte Fastify would send an error, which must not deny stored work. */
  payloadFailed(error: unknown): void {
    if (!this.machine.isResponseOpen) return
    if (this.isAwaitingStream) this.breakOff(error)
    else if (this.isStored || this.machine.hasWork) breakOnDestroy(this.reply, asError(error))
  }

  /** Breaks off a raw success that nothing will end. No error is written, since stray code may still write a head. */
  abandon(error: unknown): void {
    if (!this.isHolding && !hasEnded(this.raw) && this.raw.statusCode < 400) this.breakOff(error)
  }

  protected reachedHead(status: number, headers: HeaderFields): void {
    const { machine } = this
    const refusal = refusalOf(this.reply, status, headers)
    this.status = status
    if (refusal === undefined) machine.answerReady(status < 400)
    else if (status < 400 && machine.mayCommit) machine.answerRefused(refusal)
    else this.release()
  }

  protected reachedEnd(): void {
    if (this.rawStatus === undefined) this.machine.answerReady((this.status || this.raw.statusCode) < 400)
    else if (isLost(this.reply.request, this.reply)) {
      this.rawEnd = 'too late'
      this.release()
    } else {
      if (!this.isBeforeStream) this.rawEnd = 'in time'
      this.machine.rawResponseEnded(this.rawStatus < 400)
    }
  }

  protected endKept(isImplicit: boolean): void {
    if (!isImplicit && this.rawStatus === undefined && !this.machine.isHijacked) return
    this.heldEnd = new HeldEnd(this.raw)
    this.machine.replyTakenOver()
  }

  protected holdEnds(): void {
    const { heldEnd } = this
    if (heldEnd === undefined) return
    this.heldEnd = undefined
    heldEnd.restore()
    ensureFinish(this.reply, this.machine)
  }

  protected rawBegins({ status, headers, message }: Head): boolean {
    this.status = status
    return refusalOf(this.reply, status, headers, message) === undefined
  }

  protected streamBegins(): void {
    if (this.isStored || this.rawStatus !== undefined) this.raw.statusCode = this.status
    else this.status = this.raw.statusCode
  }

  private runObservers(observers: readonly (() => void)[]): void {
    this.raw.statusCode = this.status
    for (const observer of observers) observer()
  }

  private watchStart(stream: Readable): void {
    finished(stream, { readable: true, writable: false }, (error) => error && this.payloadFailed(error))
  }

  /** Lets Fastify find out for itself that the stream has failed. */
  private passUndecided(): void {
    const { sendStream } = this
    this.sendStream = undefined
    this.arm()
    sendStream?.()
  }

  private failToSend(error: unknown): void {
    this.machine.threw(error)
    if (this.isStored || this.rawEnd !== undefined || hasSentHead(this.raw)) this.breakOff(error)
    else this.sendError(error)
  }

  private sendError(error: unknown): void {
    const { reply, machine } = this
    this.sendStream = undefined
    this.observers = undefined
    this.isReplaced = true
    this.arm()
    // An error handler takes it that the client learns of the failure, and logs a 4xx as no more than information.
    if (!machine.isHijacked && isLost(reply.request, reply)) machine.logLostWork(error)
    try {
      if (reply.request.raw.httpVersionMajor < 2 && this.raw.statusMessage) this.raw.statusMessage = ''
      const answer = machine.isHijacked ? writeError : sendError
      answer(reply, asError(error), machine.beforeHandler?.fields)
    } catch (failure) {
      this.breakOff(failure)
    }
  }

  private breakOff(error: unknown): void {
    this.shut()
    this.reply.log.error({ err: error }, logs.brokenOff)
    breakConnection(this.reply, asError(error))
  }
}
