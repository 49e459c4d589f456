import type { FastifyReply } from 'fastify'

export type HeaderFields = Readonly<Record<string, unknown>>

/** A copy that a later `reply.header()` leaves alone. */
export function copyOf(headers: HeaderFields): HeaderFields {
  const cookies = headers['set-cookie']
  return Array.isArray(cookies) ? { ...headers, 'set-cookie': [...cookies] } : { ...headers }
}

/** The reply's headers as they are now. Fastify gives a new object, but the list of cookies that it goes on adding to. */
export function headersOf(reply: FastifyReply): HeaderFields {
  const headers = reply.getHeaders()
  const cookies = headers['set-cookie']
  if (Array.isArray(cookies)) headers['set-cookie'] = [...cookies]
  return headers
}

/** Gives the reply exactly these headers. */
export function resetHeaders(reply: FastifyReply, headers: HeaderFields): void {
  const now: HeaderFields = reply.getHeaders()
  for (const name of new Set([...Object.keys(now), ...Object.keys(headers)])) {
    if (name in now && name in headers && String(now[name]) === String(headers[name])) continue
    if (name in now) reply.removeHeader(name)
    // Early versions of Fastify 5 leave the raw response's header in place.
    if (reply.raw.hasHeader(name)) reply.raw.removeHeader(name)
    if (name in headers) reply.header(name, headers[name])
  }
}
