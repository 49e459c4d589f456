// Fastify has no hook between its last check of a payload and the first byte, nor before a stream's last. So a request
// that has something to commit or to roll back gets this in front of the three methods that write its raw response.
import type { ServerResponse } from 'node:http'
import { copyOf, type HeaderFields } from './headers.js'

type Method = (this: unknown, ...args: unknown[]) => unknown

const INTERCEPTOR = Symbol('fastify-scopes.gate')

type Intercepted = Record<'writeHead' | 'write' | 'end', Method> & { [INTERCEPTOR]: ResponseInterceptor }

function writeHead(this: unknown, ...args: unknown[]): unknown {
  return (this as Intercepted)[INTERCEPTOR].writeHead(args)
}

function write(this: unknown, ...args: unknown[]): unknown {
  return (this as Intercepted)[INTERCEPTOR].write(args)
}

function end(this: unknown, ...args: unknown[]): unknown {
  return (this as Intercepted)[INTERCEPTOR].end(args)
}

/** Holds a response at its first byte, and a stream at its last too. */
export abstract class ResponseInterceptor {
  /**
   * `armed`: the next call is the first byte. `holding`: calls are kept for later. `streaming`: all but the end passes.
   * `passing`: everything does. `shut`: nothing does.
   */
  private mode: 'armed' | 'holding' | 'streaming' | 'passing' | 'shut' = 'armed'
  private afterHold: 'streaming' | 'passing' = 'passing'
  /** The calls that are held, in the order in which they came. */
  private keptHead: unknown[] | undefined = undefined
  private keptWrites: unknown[][] | undefined = undefined
  private keptEnd: unknown[] | undefined = undefined
  /** What a stream has yet to write of its announced length. */
  private bytesLeft: number | undefined = undefined
  private readonly rawWriteHead: Method
  private readonly rawWrite: Method
  private readonly rawEnd: Method

  constructor(protected readonly raw: ServerResponse) {
    const intercepted = raw as unknown as Intercepted
    this.rawWriteHead = intercepted.writeHead
    this.rawWrite = intercepted.write
    this.rawEnd = intercepted.end
    intercepted[INTERCEPTOR] = this
    intercepted.writeHead = writeHead
    intercepted.write = write
    intercepted.end = end
    if (raw.headersSent) this.mode = 'streaming'
  }

  /** The response is now held. Each of these leads to `open`, `arm` or `shut`, at once or later. */
  protected abstract reachedHead(status: number, headers: HeaderFields): void
  protected abstract reachedEnd(): void
  /** A stream is about to write its head. */
  protected abstract streamBegins(): void

  get isHolding(): boolean {
    return this.mode === 'holding' || this.mode === 'shut'
  }

  get isBroken(): boolean {
    return this.mode === 'shut'
  }

  /** Whether more of a stream follows what is being held. */
  protected get isBeforeStream(): boolean {
    return this.afterHold === 'streaming'
  }

  /** Whether a stream that is still being piped has had a chunk taken from it. */
  protected get isMidStream(): boolean {
    return this.isBeforeStream && this.keptWrites !== undefined && this.keptEnd === undefined
  }

  /** Forgets what was kept, and waits for a new answer. */
  arm(): void {
    if (this.raw.headersSent || this.mode === 'shut') return
    this.mode = 'armed'
    this.bytesLeft = undefined
    this.forget()
  }

  protected hold(after: 'streaming' | 'passing'): void {
    this.mode = 'holding'
    this.afterHold = after
  }

  protected shut(): void {
    this.mode = 'shut'
    this.forget()
  }

  protected open(): void {
    const { keptHead, keptWrites, keptEnd } = this
    this.mode = this.afterHold
    this.forget()
    if (keptHead !== undefined) this.writeHead(keptHead)
    let hasRoom: unknown
    if (keptWrites !== undefined) for (const args of keptWrites) hasRoom = this.write(args)
    if (keptEnd !== undefined) this.end(keptEnd)
    // A writer was told to wait. If Node's own buffer is full, Node tells it to go on.
    else if (hasRoom === true) this.raw.emit('drain')
  }

  writeHead(args: unknown[]): unknown {
    if (this.mode === 'armed') {
      const last = args.length - 1
      const given =
        typeof args[last] === 'object' && !Array.isArray(args[last]) ? (args[last] as HeaderFields) : undefined
      if (given !== undefined) args[last] = copyOf(given)
      this.hold('passing')
      this.reachedHead(args[0] as number, given ?? {})
      if (this.mayKeep) this.keptHead = args
    }
    // While one answer is held, the head of a second is dropped.
    return this.isHolding ? this.raw : this.rawWriteHead.apply(this.raw, args)
  }

  write(args: unknown[]): unknown {
    if (this.mode === 'armed') this.holdImplicitHead('streaming')
    if (this.isHolding) {
      if (this.mayKeep) this.keepWrite(args)
      return false
    }
    // A client takes the last announced byte for the end, so that chunk waits for the end too.
    if (this.mode !== 'streaming' || !this.completesLength(args)) return this.rawWrite.apply(this.raw, args)
    this.keepWrite(args)
    return true
  }

  end(args: unknown[]): unknown {
    if (this.mode === 'armed') this.holdImplicitHead('passing')
    else if (this.mode === 'streaming') {
      if (!this.raw.headersSent) this.streamBegins()
      this.hold('passing')
      this.reachedEnd()
    }
    if (!this.isHolding) return this.rawEnd.apply(this.raw, args)
    if (this.mayKeep) this.keptEnd = args
    return this.raw
  }

  private holdImplicitHead(after: 'streaming' | 'passing'): void {
    this.hold(after)
    if (this.raw.headersSent) this.reachedEnd()
    else this.reachedHead(this.raw.statusCode, {})
  }

  private get mayKeep(): boolean {
    return this.mode === 'holding' && this.keptEnd === undefined
  }

  private keepWrite(args: unknown[]): void {
    this.keptWrites ??= []
    this.keptWrites.push(args)
  }

  private forget(): void {
    this.keptHead = undefined
    this.keptWrites = undefined
    this.keptEnd = undefined
  }

  private completesLength([chunk, encoding]: unknown[]): boolean {
    if (this.bytesLeft === undefined) {
      if (!this.raw.headersSent) this.streamBegins()
      this.bytesLeft = Number(this.raw.getHeader('content-length') ?? Number.POSITIVE_INFINITY)
    }
    const isCounted = Number.isFinite(this.bytesLeft) && (typeof chunk === 'string' || ArrayBuffer.isView(chunk))
    if (!isCounted) return false
    this.bytesLeft -= Buffer.byteLength(
      chunk as string,
      typeof encoding === 'string' ? (encoding as 'utf8') : undefined,
    )
    return this.bytesLeft <= 0
  }
}
