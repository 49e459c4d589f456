// @fastify/websocket. Relied on: it sets `request.ws` for an upgrade, hijacks the reply, and calls the handler with
// (socket, request). It takes that handler out of the route's options, so `onRoute` may never see it.
import type { FastifyRequest } from 'fastify'

export const isUpgrade = (request: FastifyRequest): boolean => (request as { ws?: unknown }).ws === true

/** Whether these are the arguments of a WebSocket's handler, and not a request and its reply. */
export const isForSocket = (_first: unknown, second: unknown): boolean =>
  second !== undefined && isUpgrade(second as FastifyRequest)

/** The option of a route that may hold the handler for its socket. */
export const socketHandlerOption = (options: { readonly websocket?: unknown }): string =>
  options.websocket ? 'handler' : 'wsHandler'
