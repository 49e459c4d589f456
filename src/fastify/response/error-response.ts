// The error that takes the place of a success whose commit has failed.
import { STATUS_CODES } from 'node:http'
import type { FastifyReply } from 'fastify'
import { requestLogs } from '../../errors/requests.js'
import { obtain } from '../../util/collections.js'
import { restoreCookies } from '../compat/cookie.js'
import { refusalOf } from './head-check.js'
import { type HeaderFields, resetHeaders } from './headers.js'

const trailers = new WeakMap<FastifyReply, string[]>()

/** Fastify does not list a reply's trailers, and would send them with an error that has a length. */
export function noteTrailer(reply: FastifyReply, name: string): void {
  obtain(trailers, reply, () => []).push(name)
}

const DESCRIBES_CONTENT =
  /^(content-(?!security-policy).*|location|etag|last-modified|expires|age|pragma|(.*-)?cache-control|surrogate-.*|accept-ranges|link|refresh|(repr-)?digest|trailer|transfer-encoding|preference-applied|clear-site-data)$/
const HOLDS_FOR_ANY_ANSWER =
  /^(access-control-.*|vary|timing-allow-origin|content-security-policy.*|strict-transport-security|cross-origin-.*|origin-agent-cluster|(referrer|permissions|feature)-policy|x-(content-type-options|frame-options|xss-protection|dns-prefetch-control|download-options|permitted-cross-domain-policies)|report-to|reporting-endpoints|nel|.*(request|req|correlation|trace)-?id|trace(parent|state|response)|(x-)?ratelimit.*|connection|keep-alive|alt-svc|server|date)$/

/**
 * Takes off a reply what described its success. `beforeHandler` is what hooks had set by then: that stays, unless it
 * is about the content. The `onSend` hooks run again for the error, and add theirs anew.
 */
function cleanForError(reply: FastifyReply, beforeHandler: HeaderFields | undefined): void {
  const headers: HeaderFields = reply.getHeaders()
  for (const name of trailers.get(reply) ?? []) reply.removeTrailer(name)
  const kept = Object.entries({ ...headers, ...beforeHandler }).filter(([name, value]) => {
    if (refusalOf(reply, 500, { [name]: value }) !== undefined) return false
    if (DESCRIBES_CONTENT.test(name)) return name === 'cache-control' && value === 'no-store'
    return HOLDS_FOR_ANY_ANSWER.test(name) || (beforeHandler !== undefined && name in beforeHandler)
  })
  resetHeaders(reply, Object.fromEntries(kept))
}

/** Has the error handler answer. */
export function sendError(reply: FastifyReply, error: Error, beforeHandler: HeaderFields | undefined): void {
  cleanForError(reply, beforeHandler)
  if (beforeHandler !== undefined) restoreCookies(reply)
  // An error handler that sets no status must not inherit the handler's.
  reply.code(500).send(error)
}

/** Fastify runs no error handler for a hijacked reply. Nothing could then hide the error's message, so it is only logged. */
export function writeError(reply: FastifyReply, error: Error, beforeHandler: HeaderFields | undefined): void {
  const given = Number((error as { statusCode?: unknown }).statusCode)
  const statusCode = given >= 400 && given in STATUS_CODES ? given : 500
  const body = JSON.stringify({ statusCode, error: STATUS_CODES[statusCode], message: STATUS_CODES[statusCode] })
  reply.log.error({ err: error }, requestLogs.hijackedCommit)
  cleanForError(reply, beforeHandler)
  reply.type('application/json; charset=utf-8').header('content-length', Buffer.byteLength(body))
  reply.raw.writeHead(statusCode, reply.getHeaders() as Record<string, string>)
  reply.raw.end(body)
}
