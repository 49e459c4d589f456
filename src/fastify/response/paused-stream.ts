import { finished, PassThrough, type Readable } from 'node:stream'
import { pollWithBackoff } from '../../util/poll.js'

/**
 * Keeps a Node stream from losing anything while the answer is held. A stream that cannot be paused, or that someone
 * resumes, goes on emitting, and that is kept. The function that this gives ends the hold, and gives what to send.
 */
export function pauseStream(stream: Readable): () => Readable {
  const chunks: unknown[] = []
  const keep = (chunk: unknown): number => chunks.push(chunk)
  let outcome: { readonly error: Error | undefined } | undefined
  const end = (error?: Error): void => {
    outcome ??= { error }
  }
  // Classic streams have no state that would tell a later listener how they have ended.
  const isClassic = stream.readableFlowing === undefined
  if (!isClassic) stream.pause()
  stream.on('data', keep).on('end', end).on('error', end)

  return () => {
    stream.removeListener('data', keep).removeListener('end', end).removeListener('error', end)
    // A file stream of graceful-fs is destroyed without its error, and emits that by hand.
    const tellsOutcome = outcome === undefined || (!isClassic && (outcome.error === undefined || stream.errored))
    if (chunks.length === 0 && tellsOutcome) return stream
    const relay = new PassThrough({ objectMode: true, highWaterMark: 1 })
    for (const chunk of chunks) relay.write(chunk)
    if (outcome !== undefined) return outcome.error === undefined ? relay.end() : relay.destroy(outcome.error)
    finished(stream, { readable: true, writable: false }, (error) => error && relay.destroy(error))
    relay.once('close', () => relay.readableEnded || stream.destroy?.())
    return stream.pipe(relay)
  }
}

/** A file that does not exist is known to fail, a moment from now. */
export const isOpening = (stream: Readable): boolean => (stream as { pending?: unknown }).pending === true

const OPEN_TIMEOUT = 1000
const OPENED = ['open', 'ready', 'close']

/**
 * Calls back once the stream has opened or failed. No event is certain to say so, and so the events only shorten a wait
 * that ends in any case.
 */
export function whenOpen(stream: Readable, callback: (hasFailed: boolean) => void): void {
  const finish = (hasFailed: boolean): void => {
    stop()
    for (const event of OPENED) stream.removeListener(event, look)
    stream.removeListener('error', failed)
    callback(hasFailed)
  }
  const failed = (): void => finish(true)
  const look = (): void => {
    if (stream.destroyed || !isOpening(stream)) finish(stream.destroyed === true)
  }
  const stop = pollWithBackoff(OPEN_TIMEOUT, look, () => isOpening(stream) && !stream.destroyed && finish(false))
  for (const event of OPENED) stream.on(event, look)
  stream.on('error', failed)
}
