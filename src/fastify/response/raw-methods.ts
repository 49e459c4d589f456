// Puts an object in front of the four methods that write a raw response. Middleware such as `compression` wraps the same
// methods, and cannot start again once it has seen a response, so an error can replace only what is held ahead of it.
import type { ServerResponse } from 'node:http'

type Method = (this: unknown, ...args: unknown[]) => unknown

type Methods = Record<'writeHead' | 'write' | 'end' | 'flushHeaders', Method>

const WRAPPER = Symbol('fastify-scopes.rawWrapper')

type Wrapped = Methods & { [WRAPPER]: RawWrapper }

/** All responses share these. Those of a layer that has been wrapped in turn only pass their calls on. */
function newLayer(): Methods {
  const own: Methods = {
    writeHead(...args) {
      const wrapper = (this as Wrapped)[WRAPPER]
      return wrapper.layer === own ? wrapper.writeHead(args) : wrapper.behind(own).writeHead.apply(this, args)
    },
    write(...args) {
      const wrapper = (this as Wrapped)[WRAPPER]
      return wrapper.layer === own ? wrapper.write(args) : wrapper.behind(own).write.apply(this, args)
    },
    end(...args) {
      const wrapper = (this as Wrapped)[WRAPPER]
      return wrapper.layer === own ? wrapper.end(args) : wrapper.behind(own).end.apply(this, args)
    },
    flushHeaders() {
      const wrapper = (this as Wrapped)[WRAPPER]
      return wrapper.layer === own ? wrapper.flushHeaders() : wrapper.behind(own).flushHeaders.call(this)
    },
  }
  return own
}

/** Node's `write` and `end` call this for a head that has not been written. They then go on to write behind it. */
function implicitHeader(this: Wrapped): void {
  if (this[WRAPPER].headIsDue()) Object.getPrototypeOf(this)._implicitHeader.call(this)
}

const AS_SENT: PropertyDescriptor = { value: true, configurable: true }

const FIRST_LAYER = newLayer()
const laterLayers: Methods[] = []

/** The object in front of a response, if it has one. */
export const wrapperOf = (raw: ServerResponse): RawWrapper | undefined => (raw as unknown as Partial<Wrapped>)[WRAPPER]

export abstract class RawWrapper {
  /** The methods that it has last put on the response. */
  layer: Methods = FIRST_LAYER
  /** The methods that were there before. */
  protected inner: Methods
  /** Those behind each earlier layer. */
  private olderInner: Map<Methods, Methods> | undefined = undefined

  constructor(protected readonly raw: ServerResponse) {
    ;(raw as unknown as Wrapped)[WRAPPER] = this
    ;(raw as { _implicitHeader?: unknown })._implicitHeader = implicitHeader
    this.inner = this.wrap(FIRST_LAYER)
  }

  abstract writeHead(args: unknown[]): unknown
  abstract write(args: unknown[]): unknown
  abstract end(args: unknown[]): unknown
  abstract flushHeaders(): void
  /** Code may have read a method before it was wrapped, and so be past it. Says whether Node must still write a head. */
  abstract headIsDue(): boolean

  /** No middleware has wrapped the methods since. */
  protected get isInFront(): boolean {
    const now = this.raw as unknown as Methods
    const own = this.layer
    return now.writeHead === own.writeHead && now.write === own.write && now.end === own.end
  }

  behind(layer: Methods): Methods {
    return this.olderInner?.get(layer) as Methods
  }

  protected moveToFront(): void {
    this.olderInner ??= new Map()
    const index = this.olderInner.set(this.layer, this.inner).size - 1
    laterLayers[index] ??= newLayer()
    this.layer = laterLayers[index]
    this.inner = this.wrap(this.layer)
  }

  /** Fastify replies for a handler that has returned, unless this is true. Express's own property is left alone. */
  protected showHeadAsSent(): void {
    if (!Object.hasOwn(this.raw, 'headersSent')) Object.defineProperty(this.raw, 'headersSent', AS_SENT)
  }

  protected showHeadAsItIs(): void {
    if (Object.getOwnPropertyDescriptor(this.raw, 'headersSent')?.value) Reflect.deleteProperty(this.raw, 'headersSent')
  }

  private wrap(own: Methods): Methods {
    const raw = this.raw as unknown as Methods
    const inner = { writeHead: raw.writeHead, write: raw.write, end: raw.end, flushHeaders: raw.flushHeaders }
    raw.writeHead = own.writeHead
    raw.write = own.write
    raw.end = own.end
    raw.flushHeaders = own.flushHeaders
    return inner
  }
}
