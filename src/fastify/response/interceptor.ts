// Fastify has no hook between its last check of a payload and the first byte, nor before a stream's last, and sees nothing
// of a response that is written to `reply.raw`. So a request that has something to commit or to roll back gets this.
import type { ServerResponse } from 'node:http'
import { notWritten } from '../../errors/requests.js'
import { dropEmptyTrailer } from '../compat/early-fastify.js'
import { hasSentHead } from '../compat/express.js'
import { BodyLength } from './body-length.js'
import { copyOf, type HeaderFields } from './headers.js'
import { acknowledge, copyOfHead, type Head, headOf, isValidEnd, sizeOf } from './raw-calls.js'
import { RawWrapper } from './raw-methods.js'

/**
 * A writer is told to wait only once this much is held. Passing that on then fills the buffer of whatever is behind, and
 * so it is that which emits `drain`, wherever middleware has moved the listeners.
 */
const MOST_HELD_BYTES = 128 * 1024

/** How long a raw response that a client would take for complete waits for its `end()`. Nothing obliges it to call that. */
const END_TIMEOUT = 1000

const NO_HEADERS: HeaderFields = Object.freeze({})

// The modes of an interceptor. Their order counts: those before an answer come first, and those that hold one last.
/** Fastify has no reply yet, so the next call begins a raw response. */
const WATCHING = 0
/** It has one, and the next call is its first byte. */
const ARMED = 1
/** All but the end passes. */
export const STREAMING = 2
/** Everything passes. */
const PASSING = 3
/** Calls are kept for later. */
const HOLDING = 4
/** Nothing passes any more. */
const SHUT = 5

type AfterHold = typeof STREAMING | typeof PASSING
type Mode = AfterHold | typeof WATCHING | typeof ARMED | typeof HOLDING | typeof SHUT

/** Holds a reply at its first byte, and a stream or a raw response at its last. */
export abstract class ResponseInterceptor extends RawWrapper {
  private mode: Mode
  private afterHold: AfterHold = PASSING
  /** The calls that are held, in the order in which they came. */
  private keptHead: unknown[] | undefined = undefined
  private keptWrites: unknown[][] | undefined = undefined
  private keptEnd: unknown[] | undefined = undefined
  private keptBytes = 0
  private wantsFlush = false
  /** A success was dropped while its trailers were being computed, and its `end()` is still to come. */
  private expectsStrayEnd = false
  private length: BodyLength | undefined = undefined
  private endTimer: NodeJS.Timeout | undefined = undefined
  /** An error has taken the place of the success. */
  protected isReplaced = false
  /** The status of a response that is written to `reply.raw`. */
  protected rawStatus: number | undefined = undefined

  constructor(raw: ServerResponse, hasReply: boolean) {
    super(raw)
    this.mode = hasReply ? ARMED : WATCHING
    if (!hasSentHead(raw)) return
    this.mode = STREAMING
    if (!hasReply) this.rawStatus = raw.statusCode
    this.length = BodyLength.ofBegun(raw)
  }

  /** There is something to commit or to roll back. */
  protected abstract get isNeeded(): boolean
  /** The response is now held. Each of these leads to `open`, `arm` or `shut`, at once or later. */
  protected abstract reachedHead(status: number, headers: HeaderFields): void
  protected abstract reachedEnd(): void
  /** An `end()` has been kept. Fastify gives a head first, except for a stream. */
  protected abstract endKept(isImplicit: boolean): void
  /** What was kept is about to be written, or dropped. */
  protected abstract holdEnds(): void
  /** A stream is about to write its head. */
  protected abstract streamBegins(): void
  /** A raw response begins, unless Node would refuse this head. Says whether it does. */
  protected abstract rawBegins(head: Head): boolean

  get isHolding(): boolean {
    return this.mode >= HOLDING
  }

  get isBroken(): boolean {
    return this.mode === SHUT
  }

  /** Whether more of a stream follows what is being held. */
  protected get isBeforeStream(): boolean {
    return this.afterHold === STREAMING
  }

  /** Whether the writer of the success would go on writing into an error that took its place. */
  protected get isMidStream(): boolean {
    const hasBegun = this.keptWrites !== undefined || this.rawStatus !== undefined
    return this.isBeforeStream && hasBegun && this.keptEnd === undefined
  }

  /** Call when code starts that may write the response. */
  stayInFront(): void {
    if (this.mode <= ARMED && this.isInFront === false) this.moveToFront()
  }

  /** Fastify has been given a reply. After a raw head, it must meet the same refusal as without the plugin. */
  expectReply(): void {
    if (this.mode === STREAMING) this.sendKeptHead()
    this.arm()
    this.stayInFront()
  }

  /** Drops what was kept, and waits for a new answer. */
  protected arm(): void {
    if (this.mode === SHUT || hasSentHead(this.raw)) return
    if (this.mode === HOLDING) this.drop()
    this.mode = ARMED
    this.rawStatus = undefined
    this.length = undefined
  }

  protected hold(after: AfterHold): void {
    this.mode = HOLDING
    this.afterHold = after
  }

  protected shut(): void {
    this.mode = SHUT
    this.drop()
  }

  protected open(): void {
    const { keptWrites, keptEnd } = this
    this.holdEnds()
    this.mode = this.afterHold
    this.keptWrites = undefined
    this.keptEnd = undefined
    this.sendKeptHead()
    if (keptWrites !== undefined) this.sendKeptWrites(keptWrites, keptEnd === undefined)
    if (keptEnd === undefined) return
    if (this.mode === PASSING) this.inner.end.apply(this.raw, keptEnd)
    else this.end(keptEnd)
  }

  /** Call once Fastify has given the response its headers. */
  protected flushIfAsked(): void {
    if (this.wantsFlush === false || this.isHolding) return
    this.wantsFlush = false
    if (!this.raw.writableEnded) this.flushHeaders()
  }

  writeHead(args: unknown[]): unknown {
    if (this.isReplaced === true) dropEmptyTrailer(args[1])
    if (this.mode === WATCHING) return this.keepRawHead(args)
    if (this.mode === ARMED && this.isNeeded) this.holdHead(args)
    else if (this.mode === ARMED) this.mode = PASSING
    else if (this.mode === STREAMING) this.sendKeptHead()
    // While one answer is held, the head of a second is dropped.
    return this.isHolding ? this.raw : this.inner.writeHead.apply(this.raw, args)
  }

  write(args: unknown[]): unknown {
    if (this.mode === WATCHING) this.beginRaw([this.raw.statusCode])
    else if (this.mode === ARMED) this.holdImplicitHead(STREAMING)
    if (this.isHolding) return this.holdWrite(args)
    if (this.mode === STREAMING) {
      // A client takes the last announced byte for the end, so that chunk waits for the end too.
      if (this.mayBeLast(args)) return this.keepLastWrite(acknowledge(args))
      this.sendKeptHead()
    }
    return this.inner.write.apply(this.raw, args)
  }

  end(args: unknown[]): unknown {
    const isImplicit = this.mode === ARMED
    if (isImplicit && this.expectsStrayEnd === true && !args[0]) {
      this.expectsStrayEnd = false
      return this.raw
    }
    if (isImplicit) this.holdImplicitHead(PASSING)
    else if (this.mode < PASSING && isValidEnd(args)) this.holdEnd()
    if (!this.isHolding) return this.inner.end.apply(this.raw, args)
    if (this.mayKeep) {
      this.keptEnd = args
      this.endKept(isImplicit)
    } else acknowledge(args, notWritten)
    return this.raw
  }

  flushHeaders(): void {
    if (this.mode === WATCHING) this.beginRaw([this.raw.statusCode])
    if (this.mode === ARMED || this.isHolding) this.wantsFlush = true
    else if (this.mode === STREAMING && this.rawStatus !== undefined && this.length?.isReached) {
      this.wantsFlush = true
      this.awaitEnd()
    } else {
      if (this.mode === STREAMING && !hasSentHead(this.raw)) this.streamBegins()
      this.sendKeptHead()
      this.inner.flushHeaders?.call(this.raw)
    }
  }

  headIsDue(): boolean {
    const hasHead = this.mode === STREAMING && this.keptHead !== undefined
    if (hasHead) this.sendKeptHead()
    else if (this.mode === WATCHING && this.beginRaw([this.raw.statusCode])) this.length?.loseCount()
    return !hasHead
  }

  private get mayKeep(): boolean {
    return this.mode === HOLDING && this.keptEnd === undefined
  }

  private holdHead(args: unknown[]): void {
    const last = args.length - 1
    const given = typeof args[last] === 'object' ? (args[last] as HeaderFields | null) : null
    const isPlain = given !== null && !Array.isArray(given)
    if (isPlain) args[last] = copyOf(given)
    this.hold(PASSING)
    this.reachedHead(args[0] as number, isPlain ? given : headOf(args).headers)
    if (this.mayKeep) this.keptHead = args
  }

  private holdImplicitHead(after: AfterHold): void {
    this.hold(after)
    if (hasSentHead(this.raw)) this.reachedEnd()
    else this.reachedHead(this.raw.statusCode, NO_HEADERS)
  }

  /** Holds the end of a stream or a raw response. */
  private holdEnd(): void {
    if (this.mode === WATCHING && !this.beginRaw([this.raw.statusCode])) return
    clearTimeout(this.endTimer)
    if (!hasSentHead(this.raw)) this.streamBegins()
    this.hold(PASSING)
    this.reachedEnd()
  }

  private holdWrite(args: unknown[]): boolean {
    if (!this.mayKeep) {
      acknowledge(args, notWritten)
      return false
    }
    this.keptWrites ??= []
    this.keptWrites.push(args)
    this.keptBytes += sizeOf(args) ?? 0
    return this.keptBytes < MOST_HELD_BYTES
  }

  private beginRaw(args: unknown[]): boolean {
    const head = headOf(args)
    if (!this.rawBegins(head)) return false
    this.mode = STREAMING
    this.rawStatus = head.status
    this.length = BodyLength.ofRaw(this.raw, head)
    return true
  }

  /**
   * A head that Node has can no longer become an error's. Over HTTP/1 it would go out only with the first chunk, so until
   * then it is kept here. HTTP/2 sends it at once, so there it is kept only for the code that is running now.
   */
  private keepRawHead(args: unknown[]): unknown {
    const { raw } = this
    // Over HTTP/2, Node's own `write` asks for a head in just this way.
    const mayBeImplicit = raw.req?.httpVersionMajor === 2 && args.length === 1 && args[0] === raw.statusCode
    if (!this.beginRaw(args) || (mayBeImplicit && !this.length?.isReached)) return this.inner.writeHead.apply(raw, args)
    this.keptHead = copyOfHead(args)
    raw.statusCode = this.rawStatus as number
    this.showHeadAsSent()
    if (raw.req?.httpVersionMajor === 2) setImmediate(() => this.flushKeptHead())
    return raw
  }

  private flushKeptHead(): void {
    const { stream } = this.raw as { stream?: { closed: boolean; destroyed: boolean } }
    if (this.mode === STREAMING && this.keptHead !== undefined && !stream?.closed && !stream?.destroyed)
      this.flushHeaders()
  }

  private takeKeptHead(): unknown[] | undefined {
    const { keptHead } = this
    if (keptHead === undefined) return undefined
    this.keptHead = undefined
    if (this.rawStatus !== undefined) this.showHeadAsItIs()
    return keptHead
  }

  private sendKeptHead(): void {
    const head = this.takeKeptHead()
    if (head !== undefined) this.inner.writeHead.apply(this.raw, head)
  }

  private sendKeptWrites(writes: readonly unknown[][], isMoreToCome: boolean): void {
    const wasFull = this.keptBytes >= MOST_HELD_BYTES
    let hasRoom: unknown
    this.keptBytes = 0
    for (const args of writes) hasRoom = this.write(args)
    if (isMoreToCome && wasFull && hasRoom === true) this.raw.emit('drain')
  }

  private mayBeLast(args: unknown[]): boolean {
    if (this.length === undefined && !hasSentHead(this.raw)) this.streamBegins()
    this.length ??= BodyLength.ofStream(this.raw)
    return this.length.mayEndWith(args)
  }

  /** Whatever follows a kept chunk shows that it was not the last, or else is more than a client will read. */
  private keepLastWrite(args: unknown[]): unknown {
    const [earlier] = this.keptWrites ?? []
    if (this.rawStatus !== undefined && this.length?.isReached) this.awaitEnd()
    if (earlier !== undefined && (this.length?.isReached || sizeOf(args) === 0)) return true
    this.keptWrites = [args]
    return earlier === undefined || this.inner.write.apply(this.raw, earlier)
  }

  private awaitEnd(): void {
    if (!hasSentHead(this.raw)) {
      this.keptHead ??= [this.rawStatus]
      this.showHeadAsSent()
    }
    this.endTimer ??= setTimeout(() => {
      if (this.mode !== STREAMING) return
      this.length = BodyLength.unlimited()
      this.hold(STREAMING)
      this.reachedEnd()
    }, END_TIMEOUT).unref()
  }

  private drop(): void {
    const { keptWrites, keptEnd } = this
    this.holdEnds()
    this.expectsStrayEnd = this.takeKeptHead() !== undefined && keptEnd === undefined
    this.keptWrites = undefined
    this.keptEnd = undefined
    this.keptBytes = 0
    this.wantsFlush = false
    for (const args of [...(keptWrites ?? []), keptEnd ?? []]) acknowledge(args, notWritten)
  }
}
