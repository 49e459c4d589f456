import { validateHeaderName, validateHeaderValue } from 'node:http'
import type { FastifyReply } from 'fastify'
import { refusedHeader } from '../../errors/running.js'

export type HeaderFields = Readonly<Record<string, unknown>>

const NOT_IN_HTTP2 = /^(transfer-encoding|keep-alive|upgrade|http2-settings|proxy-connection)$/
const SINGLE_IN_HTTP2 =
  /^(access-control-(allow-credentials|max-age)|age|content-(encoding|language|length|location|md5|range|type)|date|etag|expires|last-modified|location|retry-after|tk|x-content-type-options)$/

function checkHttp2(name: string, value: unknown): void {
  const isList = Array.isArray(value) && value.length > 1
  const isRefused = NOT_IN_HTTP2.test(name) || (name === 'te' && value !== 'trailers')
  if (
    isRefused ||
    value === undefined ||
    value === null ||
    (isList && SINGLE_IN_HTTP2.test(name)) ||
    /[\0\r\n]/.test(String(value))
  ) {
    throw refusedHeader(name)
  }
}

/** The names and texts, in turn, of the last HTTP/1 headers that passed. Most responses repeat most of them. */
const passed: unknown[] = []

function checkHttp1(headers: HeaderFields): void {
  let index = 0
  for (const name in headers) {
    const value = headers[name]
    if (passed[index] !== name || passed[index + 1] !== value) {
      validateHeaderName(name)
      if (Array.isArray(value)) for (const one of value) validateHeaderValue(name, one)
      else validateHeaderValue(name, value as string)
      passed[index] = name
      passed[index + 1] = typeof value === 'string' ? value : ''
    }
    index += 2
  }
}

/** What Node would throw on writing this head, if anything. */
export function refusalOf({ raw, request }: FastifyReply, status: number, headers: HeaderFields): unknown {
  const isHttp2 = request.raw.httpVersionMajor === 2
  try {
    if (isHttp2) {
      for (const name in headers) {
        validateHeaderName(name)
        checkHttp2(name, headers[name])
      }
      for (const name of raw.getHeaderNames()) checkHttp2(name, raw.getHeader(name))
      if (status < 200) throw refusedHeader(':status')
    } else {
      checkHttp1(headers)
      if (raw.statusMessage) validateHeaderValue('statusMessage', raw.statusMessage)
      if (headers.trailer !== undefined && !isChunked(status, headers)) throw refusedHeader('trailer')
    }
  } catch (error) {
    return error
  }
  return undefined
}

const isChunked = (status: number, headers: HeaderFields): boolean =>
  status !== 204 &&
  status !== 304 &&
  (headers['transfer-encoding'] !== undefined || headers['content-length'] === undefined)

/** A copy that a later `reply.header()` leaves alone. */
export function copyOf(headers: HeaderFields): HeaderFields {
  const cookies = headers['set-cookie']
  return Array.isArray(cookies) ? { ...headers, 'set-cookie': [...cookies] } : { ...headers }
}

/** Gives the reply exactly these headers. */
export function resetHeaders(reply: FastifyReply, headers: HeaderFields): void {
  const now: HeaderFields = reply.getHeaders()
  for (const name of new Set([...Object.keys(now), ...Object.keys(headers)])) {
    if (name in now && name in headers && String(now[name]) === String(headers[name])) continue
    if (name in now) reply.removeHeader(name)
    if (name in headers) reply.header(name, headers[name])
  }
}

const DESCRIBES_CONTENT =
  /^(content-(?!security-policy).*|location|etag|last-modified|expires|age|pragma|(.*-)?cache-control|surrogate-.*|accept-ranges|link|refresh|(repr-)?digest|trailer|transfer-encoding|preference-applied|clear-site-data)$/
const HOLDS_FOR_ANY_ANSWER =
  /^(access-control-.*|vary|timing-allow-origin|content-security-policy.*|strict-transport-security|cross-origin-.*|origin-agent-cluster|(referrer|permissions|feature)-policy|x-(content-type-options|frame-options|xss-protection|dns-prefetch-control|download-options|permitted-cross-domain-policies)|report-to|reporting-endpoints|nel|.*(request|req|correlation|trace)-?id|trace(parent|state|response)|(x-)?ratelimit.*|connection|keep-alive|alt-svc|server|date)$/

/**
 * Takes off a reply what described its success. `beforeHandler` is what hooks had set by then: that stays, unless it
 * is about the content. The `onSend` hooks run again for the error, and add theirs anew.
 */
export function cleanForError(reply: FastifyReply, beforeHandler: HeaderFields | undefined): void {
  const headers: HeaderFields = reply.getHeaders()
  for (const name of String(headers.trailer ?? '').split(/[ ,]+/)) reply.removeTrailer(name)
  const kept = Object.entries({ ...headers, ...beforeHandler }).filter(([name, value]) => {
    if (refusalOf(reply, 500, { [name]: value }) !== undefined) return false
    if (DESCRIBES_CONTENT.test(name)) return name === 'cache-control' && value === 'no-store'
    return HOLDS_FOR_ANY_ANSWER.test(name) || (beforeHandler !== undefined && name in beforeHandler)
  })
  resetHeaders(reply, Object.fromEntries(kept))
}
