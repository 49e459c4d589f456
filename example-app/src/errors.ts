import { STATUS_CODES } from 'node:http'
import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify'

/** A request that the shop turns down, with the reason that the client is told. */
export class Refusal extends Error {
  constructor(
    readonly statusCode: 400 | 401 | 404 | 409 | 422,
    message: string,
  ) {
    super(message)
  }
}

/** Tells clients what they did wrong, and only the log what the server did. */
export function answerError(error: FastifyError, request: FastifyRequest, reply: FastifyReply): void {
  const statusCode = error.statusCode ?? 500
  if (statusCode >= 500) request.log.error({ err: error }, 'request failed')
  const body = { statusCode, error: STATUS_CODES[statusCode] }
  // Every other error means that nothing was stored, so a client must be able to tell this one from them.
  if (error.code === 'FST_SCOPES_COMMIT_UNKNOWN') {
    reply.code(statusCode).send({ ...body, code: error.code, message: 'The request may or may not have been stored.' })
  } else {
    const message = statusCode >= 500 ? 'The shop could not complete the request.' : error.message
    reply.code(statusCode).send({ ...body, message })
  }
}
