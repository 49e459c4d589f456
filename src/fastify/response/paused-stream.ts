import { finished, PassThrough, type Readable } from 'node:stream'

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
    if (chunks.length === 0 && (outcome === undefined || !isClassic)) return stream
    const relay = new PassThrough({ objectMode: true, highWaterMark: 1 })
    for (const chunk of chunks) relay.write(chunk)
    if (outcome !== undefined) return outcome.error === undefined ? relay.end() : relay.destroy(outcome.error)
    finished(stream, { readable: true, writable: false }, (error) => error && relay.destroy(error))
    relay.once('close', () => relay.readableEnded || stream.destroy?.())
    return stream.pipe(relay)
  }
}
