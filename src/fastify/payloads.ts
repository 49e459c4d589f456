import type { Readable } from 'node:stream'

const isNodeStream = (payload: object): payload is Readable =>
  typeof (payload as Readable).pipe === 'function' && typeof (payload as Readable).destroy === 'function'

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

interface Source {
  isOpen(): boolean
  close(): void
}

/** The streams that a request has sent. Their code may use its services until they have closed. */
export class Payloads {
  readonly #sources = new Map<object, Source>()

  constructor(
    private readonly wake: () => void,
    private readonly fail: (error: unknown) => void,
  ) {}

  /** What to send in place of `payload`. */
  track(payload: object): object {
    if (this.#sources.has(payload)) return payload
    if (isNodeStream(payload)) return this.#trackNode(payload)
    if (isWebStream(payload)) return payload.locked ? payload : this.#trackWeb(payload)
    const { body, bodyUsed } = payload as Response
    if (body === null || bodyUsed || body.locked || this.#sources.has(body)) return payload
    return new Response(this.#trackWeb(body), payload as Response)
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

  #trackNode(stream: Readable): Readable {
    stream.once('close', this.wake)
    stream.on('error', this.fail)
    this.#sources.set(stream, {
      isOpen: () => (stream.destroyed ? stream.closed === false : !stream.readableEnded),
      close: () => stream.destroy(),
    })
    return stream
  }

  /** A web stream tells only its reader when it is done, and only its canceller when cancelling is. */
  #trackWeb(stream: ReadableStream): ReadableStream {
    const reader = stream.getReader()
    let open = true
    let cancelling: Promise<void> | undefined
    const closed = (): void => {
      open = false
      this.wake()
    }
    const cancel = (reason?: unknown): Promise<void> => {
      cancelling ??= reader.cancel(reason).then(closed, closed)
      return cancelling
    }
    const pull = async (controller: ReadableStreamDefaultController): Promise<void> => {
      const chunk = await reader.read().catch((error: unknown) => {
        this.fail(error)
        closed()
        throw error
      })
      if (!chunk.done) return controller.enqueue(chunk.value)
      if (cancelling === undefined) closed()
      controller.close()
    }
    const relay = new ReadableStream({ pull, cancel }, { highWaterMark: 0 })
    this.#sources.set(relay, { isOpen: () => open, close: () => void cancel() })
    return relay
  }
}
