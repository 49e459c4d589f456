// A client takes the last byte of an announced length for the end of the response, whether or not `end()` has been called.
import type { ServerResponse } from 'node:http'
import { type Head, sizeOf } from './raw-calls.js'

const UNLIMITED = Number.POSITIVE_INFINITY

/** Counts a response's bytes, to tell which chunk may be its last. */
export class BodyLength {
  /** What is left is `unknown` where bytes went out before anything counted them. */
  private constructor(private left: number | 'unknown') {}

  static unlimited(): BodyLength {
    return new BodyLength(UNLIMITED)
  }

  static ofStream(raw: ServerResponse): BodyLength {
    return new BodyLength(Number(raw.getHeader('content-length') ?? UNLIMITED))
  }

  static ofRaw(raw: ServerResponse, { status, headers }: Head): BodyLength {
    if (raw.req?.method === 'HEAD' || status === 204 || status === 304) return new BodyLength(0)
    return new BodyLength(Number(headers['content-length'] ?? raw.getHeader('content-length') ?? UNLIMITED))
  }

  /** For a response that is under way. Node does not show a header that was given to `writeHead`, but chunks what has no length. */
  static ofBegun(raw: ServerResponse): BodyLength {
    const hasLength = raw.hasHeader('content-length') || (raw.useChunkedEncodingByDefault && !raw.chunkedEncoding)
    return new BodyLength(hasLength ? 'unknown' : UNLIMITED)
  }

  /** With the chunks so far, a client would have all that it expects. */
  get isReached(): boolean {
    return typeof this.left === 'number' && this.left <= 0
  }

  loseCount(): void {
    if (this.left !== UNLIMITED) this.left = 'unknown'
  }

  /** Counts the chunk of a `write`. */
  mayEndWith(args: readonly unknown[]): boolean {
    const size = this.left === UNLIMITED ? undefined : sizeOf(args)
    if (size === undefined) return false
    if (this.left === 'unknown') return true
    this.left -= size
    return this.isReached
  }
}
