import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ModuleView } from '../../container/view.js'
import type { Module } from '../../declare/module.js'
import { aborted } from '../../errors/running.js'
import { isUpgrade } from '../compat/websocket.js'
import { CommitBarrier } from '../response/commit-barrier.js'
import { hasUnreadBody, isHttp2 } from '../response/connection.js'
import { HeaderSnapshot } from '../response/headers.js'
import type { HeldEnd } from '../response/held-end.js'
import { isResponse, isStreamed, type PayloadListener, Payloads } from '../response/payloads.js'
import { announceEnd, endWhenIdle, noteQueued } from '../response/pipelines.js'
import type { SessionState } from '../sessions/session-state.js'
import { type Waiting, watchHeldWork } from './held-work.js'
import type { InstrumentedRoute, PluginState } from './plugin-state.js'
import { ScopedRequest } from './scoped-request.js'
import type { ReplyWait, Step } from './steps.js'

/** On a request: `null` until the plugin first meets it. A handler from another copy of the library reads it too. */
export const REQUEST_CONTEXT: unique symbol = Symbol.for('fastify-scopes.life')

export interface Tracked {
  [REQUEST_CONTEXT]?: RequestContext | null
}

export type Send = (this: FastifyReply, payload?: unknown) => FastifyReply

/** The callback of an `onSend` hook. */
export type Done = (error?: unknown, payload?: unknown) => unknown

const isTimeout = (error: unknown): boolean => (error as { code?: unknown })?.code === 'FST_ERR_HANDLER_TIMEOUT'

/** One request as the wrappers see it. It turns what Fastify does into the events of its machine. */
export class RequestContext extends ScopedRequest implements PayloadListener {
  private route: InstrumentedRoute | undefined = undefined
  private ownView: ModuleView | undefined = undefined
  /** The headers that hooks had set when the handler started. */
  beforeHandler: HeaderSnapshot | undefined = undefined
  private hookCount = 0
  /** How much its connection had sent when the reply was hijacked. */
  private bytesAtHijack: number | undefined = undefined
  /** A file that another plugin sends, and then awaits the reply for. */
  private file: 'none' | 'requested' | 'sent' = 'none'

  // The constructor that the compiler would write spreads `arguments`, which is slow.
  constructor(pluginState: PluginState, request: FastifyRequest) {
    super(pluginState, request)
  }

  /** Tells this copy of the library's contexts from another's. */
  get base(): unknown {
    return RequestContext
  }

  /** Whether the reply counts as sent, although Fastify has yet to see it end. */
  get isDecided(): boolean {
    return this.barrier?.isDecided === true
  }

  get heldEnd(): HeldEnd | undefined {
    return this.barrier?.heldEnd
  }

  get hasWork(): boolean {
    return this.isUncommitted || this.needsRollback
  }

  get isHijacked(): boolean {
    return this.bytesAtHijack !== undefined
  }

  get waitingFor(): Waiting {
    const { request } = this
    if (!this.isResponseOpen || this.replies > 0) return undefined
    if (isUpgrade(request)) return this.isHijacked ? 'socket' : undefined
    if (this.route !== undefined || request.raw.complete !== false || !hasUnreadBody(request)) return undefined
    return this.isReadingBody ? 'body' : 'code'
  }

  protected get isUnanswered(): boolean {
    const { request } = this
    if (!this.isHijacked || isUpgrade(request)) return false
    // Code may also answer by writing to the socket.
    return isHttp2(request) || this.bytesAtHijack === (request.raw.socket?.bytesWritten ?? 0)
  }

  protected get view(): ModuleView {
    return this.ownView ?? this.pluginState.viewFor(this.request)
  }

  /** Whether a hook may have set headers. */
  protected get hasHadHooks(): boolean {
    return this.hookCount > 0
  }

  meetReply(reply: FastifyReply): void {
    this.reply = reply
    if (reply.raw.socket === null) this.meetQueued(reply)
    if (this.opened === undefined) return
    this.watchResponse()
    if (this.isUncommitted) this.workEnlisted()
  }

  /** Whether only instrumented code lies between this hook and the body. */
  leadsToBody(hook: string): boolean {
    return hook === 'preParsing' || hook === 'onRequest'
  }

  hookStarted(_hook: string): void {
    this.hookCount++
  }

  /** A hook or handler has come to its end without an error. */
  callSucceeded(name: string): void {
    if (name === 'handler') this.handlerSettled()
    else if (name === 'preSerialization') this.replyHookDue(undefined, false)
  }

  handlerStarted(route: InstrumentedRoute, step?: Step): void {
    if (this.hasHadHooks && this.route === undefined) this.noteHeaders()
    this.handlerStep = step
    this.file = 'none'
    this.route ??= route
    if (this.ownView === undefined && this.opened === undefined) this.ownView = route.view
    else this.seeFirst(route.view)
    this.barrier?.stayInFront()
    this.handlerReached()
  }

  /** An error handler also sees what the module that has set it sees. */
  errorHandlerStarted(error: unknown, module: Module): void {
    this.failed(error)
    const isTracked = this.ownView !== undefined || this.request.is404 || this.pluginState.routeOf(this.request)
    if (isTracked) this.see(this.view.or(module))
    this.errorHandlerReached()
  }

  failed(error: unknown): void {
    if (isTimeout(error)) this.timedOut(error)
    else this.threw(error)
  }

  hijacked(): void {
    this.bytesAtHijack ??= this.request.raw.socket?.bytesWritten ?? 0
    this.replyTakenOver()
    if (this.isUncommitted && this.waitingFor !== undefined) watchHeldWork(this)
  }

  fileRequested(): void {
    this.file = 'requested'
  }

  override replyAwaited(): ReplyWait | undefined {
    if (this.file !== 'sent') return super.replyAwaited()
    this.file = 'none'
    return undefined
  }

  /** `reply.send()`. `send` is Fastify's own. */
  send(reply: FastifyReply, payload: unknown, send: Send): FastifyReply {
    if (this.barrier !== undefined && this.barrier.isAwaitingStream === true)
      return this.sendBehindStream(reply, payload, send, this.barrier)
    const isRepeated = reply.sent === true
    if (!isRepeated && payload instanceof Error) this.failed(payload)
    this.replySent(isRepeated)
    const streams = isStreamed(payload)
    if (streams) this.track(payload)
    if (streams && this.file === 'requested') this.file = 'sent'
    if (isRepeated) return send.call(reply, payload)

    if (this.pluginState.isClosing === true) this.letConnectionGo(reply)
    this.barrier?.expectReply()
    if (this.opened !== undefined) {
      if (this.barrier === undefined && this.hasWork) this.guardAnswer()
      this.replyHookDue(payload, false)
    }
    if (streams && !this.isLastHookToCome()) this.sendStream(payload, (stream) => this.call(send, reply, [stream]))
    else if (this.pluginState.uses.current === true) this.call(send, reply, [payload])
    else send.call(reply, payload)
    return reply
  }

  /** A `preSerialization` or `onSend` hook is about to run, or a reply about to reach them. */
  replyHookDue(payload: unknown, haveHooksBegun: boolean): void {
    const state = this.opened?.details?.persisted as SessionState | undefined
    if (state !== undefined && !this.isDecided) state.beforeReplyHook(this.isSuccess(payload), haveHooksBegun)
  }

  /** Such a hook has returned, and has yet to call `done`. */
  replyHookReturned(step: Step): void {
    this.replyHook = step
    if (this.isHijacked || this.heldEnd !== undefined || (this.replies === 1 && this.isWritten)) this.replyTakenOver()
  }

  /** The last `onSend` hook: no other will change the payload. */
  payloadFinal(payload: unknown, done: Done): void {
    // A second reply has caught up with the one that is held.
    if (this.barrier?.isHolding) return
    if (!isStreamed(payload)) {
      done(null, payload)
      return
    }
    this.track(payload)
    this.sendStream(payload, (stream) => done(null, stream))
  }

  /** Runs a hook that records the status now, or else once the commit has decided it. */
  observeAnswer(payload: unknown, observer: () => void): void {
    if (this.isUncommitted && this.isSuccess(payload)) this.guardAnswer().observeLater(observer)
    else observer()
  }

  protected expectWork(): void {
    if (
      this.reply !== undefined &&
      this.reply.raw.writableEnded === false &&
      (this.replies > 0 || !isUpgrade(this.request))
    )
      this.guardAnswer()
  }

  protected breakOffRaw(error: unknown): void {
    const isRaw = this.isHijacked ? !isUpgrade(this.request) : this.barrier?.isRawUnfinished
    if (isRaw && this.wouldLoseWork) this.barrier?.abandon(error)
  }

  workEnlisted(): void {
    this.expectWork()
    if (this.waitingFor !== undefined) watchHeldWork(this)
  }

  payloadFailed(error: unknown): void {
    this.threw(error)
    this.barrier?.payloadFailed(error)
  }

  pinned<F extends (...args: never) => unknown>(fn: F): F | undefined {
    if (!this.pluginState.uses.current) return undefined
    const context = this
    return function (this: unknown, ...args: unknown[]) {
      return context.call(fn, this, args)
    } as unknown as F
  }

  private meetQueued(reply: FastifyReply): void {
    const isQueued = this.request.raw.httpVersionMajor === 1 && !reply.raw.writableEnded
    if (isQueued && !noteQueued(reply)) this.threw(aborted('closing'))
  }

  private sendBehindStream(reply: FastifyReply, payload: unknown, send: Send, barrier: CommitBarrier): FastifyReply {
    if (isTimeout(payload)) {
      this.failed(payload)
      barrier.payloadFailed(payload)
    }
    this.replySent(true)
    // Fastify sends nothing once more for an async handler that has not returned the reply, and an error for a
    // stream whose client has left. Neither is the application's mistake.
    if (payload !== undefined && this.isResponseOpen) barrier.turnAway(() => send.call(reply, payload))
    return reply
  }

  /** A request without a scope answers exactly as it does without the plugin. */
  private letConnectionGo(reply: FastifyReply): void {
    if (this.opened !== undefined) announceEnd(reply)
    else reply.raw.once('finish', () => endWhenIdle(reply))
  }

  private noteHeaders(): void {
    if (this.reply !== undefined && this.pluginState.mayCommit) this.beforeHandler = new HeaderSnapshot(this.reply)
  }

  /** After `reply.callNotFound()` the route's `onSend` hooks still apply, and its code may still be running. */
  private seeFirst(view: ModuleView): void {
    this.see(view.or((this.ownView ?? (this.scope.view as ModuleView)).module))
  }

  private see(view: ModuleView): void {
    this.ownView = view
    if (this.opened !== undefined) this.opened.view = view
  }

  private isSuccess(payload: unknown): boolean {
    return this.mayCommit && (isResponse(payload) ? payload.status : (this.reply?.statusCode ?? 0)) < 400
  }

  protected isLastHookToCome(): boolean {
    return (this.route ?? this.pluginState.routeOf(this.request))?.hasLastHook === true
  }

  private guardAnswer(): CommitBarrier {
    this.barrier ??= new CommitBarrier(this, this.reply as FastifyReply)
    return this.barrier
  }

  private track(payload: object): void {
    this.payloads ??= new Payloads(this)
    this.payloads.track(payload)
  }

  private sendStream(payload: object, send: (payload: object) => void): void {
    // An error is held at its first byte, like any other.
    if (!this.isSuccess(payload)) send(payload)
    else if (this.isUncommitted) this.guardAnswer().offerStream(payload, send)
    else if (this.pluginState.mayCommit) this.guardAnswer().passStream(payload, send)
    else send(payload)
  }
}
