import type { FastifyReply } from 'fastify'

export type HeaderFields = Readonly<Record<string, unknown>>

const copyOfValue = (value: unknown): unknown => (Array.isArray(value) ? [...value] : value)

/** A copy that a later `reply.header()` leaves alone. */
export function copyOf(headers: HeaderFields): HeaderFields {
  const cookies = headers['set-cookie']
  return Array.isArray(cookies) ? { ...headers, 'set-cookie': [...cookies] } : { ...headers }
}

const WITHOUT_HEADERS = { getHeaders: (): undefined => undefined } as unknown as FastifyReply['raw']

/**
 * The headers that a reply has at one moment. It is taken for many requests and read for few. Behind helmet, which sets
 * a dozen headers on the raw response, merging those as `reply.getHeaders()` does would take a tenth of a request's time.
 */
export class HeaderSnapshot {
  private readonly rawNames: string[]
  private readonly rawValues: unknown[]
  private readonly own: Record<string, unknown>

  constructor(reply: FastifyReply) {
    const { raw } = reply
    this.rawNames = raw.getHeaderNames()
    this.rawValues = this.rawNames.map((name) => copyOfValue(raw.getHeader(name)))
    reply.raw = WITHOUT_HEADERS
    try {
      this.own = reply.getHeaders()
    } finally {
      reply.raw = raw
    }
    if (this.own['set-cookie'] !== undefined) this.own['set-cookie'] = copyOfValue(this.own['set-cookie'])
  }

  get fields(): HeaderFields {
    return { ...Object.fromEntries(this.rawNames.map((name, index) => [name, this.rawValues[index]])), ...this.own }
  }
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
