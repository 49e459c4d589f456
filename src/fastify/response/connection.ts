import type { Http2ServerResponse } from 'node:http2'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { hasSentHead } from '../compat/express.js'
import { isUpgrade } from '../compat/websocket.js'
import { hasEnded } from './held-end.js'

type Socket = FastifyRequest['raw']['socket']

const watchers = new WeakMap<Socket, Set<() => void>>()

/** Calls `listener` when the socket closes. Any number of requests share one listener on it. */
function watchSocket(socket: Socket, listener: () => void): () => void {
  let listeners = watchers.get(socket)
  if (listeners === undefined) {
    const created = new Set<() => void>()
    socket.once('close', () => {
      for (const notify of created) notify()
    })
    watchers.set(socket, created)
    listeners = created
  }
  listeners.add(listener)
  return () => listeners.delete(listener)
}

/** `injectWS` makes a request with no socket, and an HTTP/2 request's stands for its stream. */
export const socketOf = (request: FastifyRequest, reply: FastifyReply | undefined): Socket | undefined =>
  request.raw.socket ?? reply?.raw.socket ?? undefined

export const isHttp2 = (request: FastifyRequest): boolean => request.raw.httpVersionMajor === 2

/** Calls `closed` when the response is over. Gives what stops the watch, where that is needed. */
export function watchResponse(
  request: FastifyRequest,
  reply: FastifyReply | undefined,
  closed: () => void,
): (() => void) | undefined {
  if (reply !== undefined && !isUpgrade(request)) {
    const { raw } = reply
    const overHttp2 = isHttp2(request)
    const isQueued = !overHttp2 && raw.socket === null
    raw.on('close', closed)
    // Over HTTP/2, the response to a HEAD closes only on `end()`, which a piped stream never gets to.
    if (overHttp2 && request.method === 'HEAD') (raw as unknown as Http2ServerResponse).stream.on('close', closed)
    // A pipelined response that is still queued has no socket, and on Node 20 never closes.
    if (!isQueued) return undefined
  }
  const socket = socketOf(request, reply)
  return socket && watchSocket(socket, closed)
}

/** Whether the response will raise no more events. */
export function isLost(request: FastifyRequest, reply: FastifyReply | undefined): boolean {
  if (reply === undefined) return request.raw.socket?.destroyed === true
  const { raw } = reply
  if (isHttp2(request)) return (raw as unknown as Http2ServerResponse).stream.destroyed
  if (raw.destroyed === true || socketOf(request, reply)?.destroyed === true) return true
  return hasEnded(raw) && raw.writableFinished
}

/** Ends a response so that no client can take it for complete. */
export function breakConnection({ raw, request }: FastifyReply, error: Error): void {
  // With neither a length nor chunks, only a reset differs from the end. Over TLS, the missing goodbye does.
  const socket = !isHttp2(request) && hasSentHead(raw) && !raw.chunkedEncoding ? raw.socket : undefined
  if (socket?.remoteFamily !== undefined && !('encrypted' in socket)) socket.resetAndDestroy?.()
  raw.destroy(isHttp2(request) ? error : undefined)
}

/** Fastify destroys the response of a failed stream without an error. Over HTTP/2 or HTTP/1.0, that looks like its end. */
export function breakOnDestroy(reply: FastifyReply, error: Error): void {
  const { raw } = reply
  const { destroy } = raw
  raw.destroy = () => {
    raw.destroy = destroy
    breakConnection(reply, error)
    return raw
  }
}

/** Whether a response that has just closed was cut short. */
export function wasCutShort(request: FastifyRequest, reply: FastifyReply | undefined): boolean {
  if (reply === undefined || !hasEnded(reply.raw)) return true
  if (isHttp2(request)) return Boolean((reply.raw as unknown as Http2ServerResponse).stream.rstCode)
  return !isUpgrade(request) && request.raw.socket?.destroyed === true
}

/** Fastify parses no body for these. */
export const BODYLESS: ReadonlySet<string> = new Set(['GET', 'HEAD', 'TRACE'])

/** Whether the request has a body that no parser has read to its end. */
export function hasUnreadBody(request: FastifyRequest): boolean {
  // Node builds the object of headers when it is first read.
  if (BODYLESS.has(request.method)) return false
  const { raw, headers, body } = request
  const announced = headers['content-type'] || headers['transfer-encoding'] || Number(headers['content-length'])
  // Node itself drains a reset HTTP/2 request.
  return Boolean(announced) && (!raw.readableEnded || (raw.aborted && body === undefined))
}
