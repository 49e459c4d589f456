// Code that has ended a raw response goes on as if it were over, while its last byte still waits for the commit.
import type { ServerResponse } from 'node:http'
import type { FastifyReply } from 'fastify'
import { hasSentHead } from '../compat/express.js'
import type { StepOwner } from '../lifecycle/steps.js'
import { copyOf, type HeaderFields } from './headers.js'

const IS_HELD = Symbol('fastify-scopes.isEndHeld')
const AS_TRUE: PropertyDescriptor = { value: true, configurable: true }

type Marked = ServerResponse & { [IS_HELD]?: boolean }

/** Node's own answer to `raw.writableEnded`. */
export const hasEnded = (raw: ServerResponse): boolean =>
  raw.writableEnded === true && (raw as Marked)[IS_HELD] !== true

/** Makes a raw response look ended, and keeps its head as it is now. */
export class HeldEnd {
  /** What `headersSent` was before `end()`. */
  readonly hadBegun: boolean
  private readonly status: number
  private readonly message: string | undefined
  private readonly headers: HeaderFields
  private shown: string[] = []

  constructor(private readonly raw: ServerResponse) {
    this.hadBegun = raw.headersSent
    this.status = raw.statusCode
    this.message = raw.req?.httpVersionMajor === 2 ? undefined : raw.statusMessage
    this.headers = copyOf(raw.getHeaders())
    this.show()
  }

  /** Runs `fn` with the response as it really is. */
  unmasked(fn: () => void): void {
    this.hide()
    try {
      fn()
    } finally {
      this.show()
    }
  }

  /** The hold is over. Undoes whatever has been done to the head since `end()`. */
  restore(): void {
    const { raw, headers } = this
    this.hide()
    raw.statusCode = this.status
    if (hasSentHead(raw)) return
    if (raw.req?.httpVersionMajor !== 2) raw.statusMessage = this.message as string
    for (const name of raw.getHeaderNames()) if (!Object.hasOwn(headers, name)) raw.removeHeader(name)
    for (const [name, value] of Object.entries(headers)) {
      if (String(raw.getHeader(name)) !== String(value)) raw.setHeader(name, value as string)
    }
  }

  /**
   * A response's own properties are left alone. One is Express's `headersSent`. The other is HTTP/1's `finished`: were
   * that true, `server.close()` would take the connection for idle, and drop it in the middle of the commit.
   */
  private show(): void {
    const { raw } = this
    this.shown = ['writableEnded', 'headersSent', 'finished'].filter((name) => !Object.hasOwn(raw, name))
    for (const name of this.shown) Object.defineProperty(raw, name, AS_TRUE)
    ;(raw as Marked)[IS_HELD] = true
  }

  private hide(): void {
    for (const name of this.shown) Reflect.deleteProperty(this.raw, name)
    ;(this.raw as Marked)[IS_HELD] = false
  }
}

/**
 * Code that has ended a response on a live connection may wait for `finish` alone. Over HTTP/1, Node does not emit that
 * if the connection has closed during the hold. It comes after `close` here, so that `pipeline` still reports a failure.
 */
export function ensureFinish({ raw, request }: FastifyReply, owner: StepOwner): void {
  if (request.raw.httpVersionMajor === 2) return
  let hasFinished = false
  const closed = (): void => {
    if (hasFinished) return
    // The `onResponse` hooks start on this event, and may use the scope.
    const step = owner.startStep()
    setImmediate(() => {
      try {
        // Node's own listener expects the response to have its socket, which one that is still queued has not.
        if (!hasFinished && raw.socket) raw.emit('finish')
      } finally {
        step.end()
      }
    })
  }
  raw.prependOnceListener('finish', () => {
    hasFinished = true
  })
  if (raw.closed) closed()
  else raw.once('close', closed)
}
