import type { Readable } from 'node:stream'

export const isNodeStream = (payload: object): payload is Readable =>
  typeof (payload as Readable).pipe === 'function' && typeof (payload as Readable).on === 'function'

const isWebStream = (payload: object): payload is ReadableStream =>
  typeof (payload as ReadableStream).getReader === 'function'

export const isResponse = (payload: unknown): payload is Response =>
  typeof payload === 'object' &&
  payload !== null &&
  (payload as Response & Record<symbol, unknown>)[Symbol.toStringTag] === 'Response'

export const isStreamed = (payload: unknown): payload is object =>
  typeof payload === 'object' &&
  payload !== null &&
  (isNodeStream(payload) || isWebStream(payload) || isResponse(payload))

/** Whether sending it is certain to fail. */
export function isUnsendable(payload: object): boolean {
  if (isNodeStream(payload)) return payload.destroyed === true && payload.readableEnded === false
  if (isWebStream(payload)) return payload.locked
  const { body, bodyUsed } = payload as Response
  return body !== null && (bodyUsed || body?.locked === true)
}

/** What the streams of a request report to. */
export interface PayloadListener {
  somethingSettled(): void
  payloadFailed(error: unknown): void
  /** Has `fn` run as the request's code. `undefined` if that would make no difference. */
  pinned<F extends (...args: never) => unknown>(fn: F): F | undefined
}

interface OpenStream {
  isOpen(): boolean
  close(): void
}

/** Gives an object a method of its own that does not show among its keys. */
const override = (target: object, name: string, value: unknown): boolean =>
  Reflect.defineProperty(target, name, { value, configurable: true, writable: true })

/** The streams that a request has sent. Their code may use its services until they have closed. */
export class Payloads {
  readonly #sources = new Map<object, OpenStream>()

  constructor(private readonly listener: PayloadListener) {}

  /** The payload stays the object that it is. */
  track(payload: object): void {
    const stream = isResponse(payload) ? payload.body : payload
    if (!stream || this.#sources.has(stream)) return
    if (isNodeStream(stream)) this.#sources.set(stream, this.#watchNode(stream))
    else if (isWebStream(stream)) this.#sources.set(stream, this.#watchWeb(stream))
  }

  /**
   * Closes what is still open, and says whether all has closed. Fastify leaves a stream open when a hook replaces it,
   * when an error takes its place, and when it drains one for HEAD.
   */
  close(): boolean {
    const open = [...this.#sources.values()].filter((source) => source.isOpen())
    for (const source of open) source.close()
    return open.every((source) => !source.isOpen())
  }

  #watchNode(stream: Readable): OpenStream {
    const { listener } = this
    let isOver = false
    const over = (): void => {
      isOver = true
      listener.somethingSettled()
    }
    stream.on('end', over).on('close', over)
    stream.on('error', (error) => listener.payloadFailed(error))
    // After back-pressure it is the socket that asks for more, in a context of its own.
    const read = typeof stream._read === 'function' ? listener.pinned(stream._read) : undefined
    if (read !== undefined) override(stream, '_read', read)
    return {
      // Only Node's own streams have `closed`, and tell when their clean-up is over.
      isOpen: () => (stream.destroyed ? stream.closed === false : !isOver && stream.readableEnded !== true),
      close: () => {
        isOver = true
        stream.destroy?.()
      },
    }
  }

  /** A web stream tells only its reader when it is done, and only its canceller when cancelling is. */
  #watchWeb(stream: ReadableStream): OpenStream {
    const { listener } = this
    let state: 'open' | 'cancelling' | 'over' = 'open'
    let reader: ReadableStreamDefaultReader | undefined
    const over = (): void => {
      state = 'over'
      listener.somethingSettled()
    }
    const watchCancel = (target: Pick<ReadableStream, 'cancel'>): void => {
      const { cancel } = target
      override(target, 'cancel', (reason: unknown) => {
        const cancelling = cancel.call(target, reason)
        // Cancelling a locked stream is refused, and a second cancel does not wait for the first.
        if (state !== 'open' || (target === stream && stream.locked)) return cancelling
        state = 'cancelling'
        cancelling.then(over, over)
        return cancelling
      })
    }
    const watchRead = (target: ReadableStreamDefaultReader): void => {
      const read = listener.pinned(target.read) ?? target.read
      const failed = (error: unknown): void => {
        listener.payloadFailed(error)
        over()
      }
      override(target, 'read', (...args: []) => {
        const reading = read.apply(target, args)
        reading.then(({ done }) => done && state === 'open' && over(), failed)
        return reading
      })
    }
    const { getReader } = stream
    watchCancel(stream)
    override(stream, 'getReader', (...args: []) => {
      reader = getReader.apply(stream, args) as ReadableStreamDefaultReader
      watchCancel(reader)
      watchRead(reader)
      return reader
    })
    return {
      // One that is piped into another stream is closed through that.
      isOpen: () => state === 'cancelling' || (state === 'open' && (reader !== undefined || !stream.locked)),
      close: () => void (state === 'open' && (stream.locked ? reader : stream)?.cancel().catch(() => {})),
    }
  }
}
