// An HTTP/1 client may send several requests before the first is answered. Closing the connection behind one response
// would drop the later ones, whose work may have been committed.
import type { ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { FastifyReply } from 'fastify'
import { hasSentHead } from '../compat/express.js'

/** The newest response of each connection that had to queue behind another. */
const newestQueued = new WeakMap<object, ServerResponse>()
/** The connections that a response has announced the end of. */
const ending = new WeakSet<object>()

/** Notes a request that is pipelined behind another. False if its response can never be sent. */
export function noteQueued({ raw, request }: FastifyReply): boolean {
  const { socket } = request.raw
  if (!socket) return true
  newestQueued.set(socket, raw)
  return !ending.has(socket)
}

export const hasQueuedResponse = (socket: Socket): boolean =>
  !socket.destroyed && newestQueued.get(socket)?.writableFinished === false

function isLast({ raw, request }: FastifyReply): boolean {
  const { socket } = request.raw
  return newestQueued.get(socket) === raw || !hasQueuedResponse(socket)
}

const isHttp1 = ({ request: { raw } }: FastifyReply): boolean => raw.httpVersionMajor === 1 && Boolean(raw.socket)

/** While the server closes, has the last response of a connection end it. Node would keep it, and the server, open. */
export function announceEnd(reply: FastifyReply): void {
  if (!isHttp1(reply) || hasSentHead(reply.raw)) return
  if (isLast(reply)) {
    reply.header('connection', 'close')
    ending.add(reply.request.raw.socket)
  } else if (reply.raw.hasHeader('connection')) reply.raw.setHeader('connection', 'keep-alive')
}

/** How long a connection may stay idle once its last response has gone out while the server closes. */
const LINGER = 100

/** For a response that has just finished and did not announce the end. A request that follows at once gets its 503. */
export function endWhenIdle(reply: FastifyReply): void {
  if (!isHttp1(reply) || !isLast(reply)) return
  const { socket } = reply.request.raw
  const { bytesRead } = socket
  setTimeout(() => socket.bytesRead === bytesRead && socket.destroySoon?.(), LINGER).unref()
}
