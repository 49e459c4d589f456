// Finds out, ahead of a commit, whether Node will refuse a response's head. The answers come from Node itself.
import { type IncomingMessage, ServerResponse, validateHeaderName, validateHeaderValue } from 'node:http'
import { connect } from 'node:http2'
import { Duplex } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { refusedHeader } from '../../errors/running.js'
import { ignore } from '../../util/promises.js'
import { isHttp2 } from './connection.js'
import type { HeaderFields } from './headers.js'

/** Has Node encode a header for an HTTP/2 session that is connected to nothing. Throws what Node throws. */
function tryOverHttp2(name: string, value: unknown): void {
  const createConnection = (): Duplex => new Duplex({ read: ignore, write: (_chunk, _encoding, done) => done() })
  const session = connect('http://localhost', { createConnection }).on('error', ignore)
  try {
    session.request({ [name]: value as string }).on('error', ignore)
  } finally {
    session.destroy()
  }
}

const MOST_REMEMBERED = 1000
/** The kinds of header that Node has taken over HTTP/2. */
const taken = new Set<string>()

function checkHttp2(name: string, value: unknown): void {
  validateHeaderName(name)
  // Node sends these characters, and it is the client that then resets the stream.
  if (value === undefined || value === null || /[\0\r\n]/.test(String(value))) throw refusedHeader(name)
  // Node goes by the name, by whether there are several values, and for `te` by the value. It drops `connection`.
  const kind = name === 'te' ? `te ${value}` : Array.isArray(value) && value.length > 1 ? `${name} list` : name
  if (taken.has(kind) || name === 'connection') return
  tryOverHttp2(name, value)
  if (taken.size >= MOST_REMEMBERED) taken.clear()
  taken.add(kind)
}

/** The names and texts, in turn, of the last HTTP/1 headers that passed. Most responses repeat most of them. */
const passed: unknown[] = []

function checkHttp1(index: number, name: string, value: unknown): void {
  if (passed[index] !== name) validateHeaderName(name)
  if (Array.isArray(value)) for (const one of value) validateHeaderValue(name, one)
  else validateHeaderValue(name, value as string)
  passed[index] = name
  passed[index + 1] = typeof value === 'string' ? value : ''
}

/** Has Node write the head of a response that is connected to nothing. Throws what Node throws. */
function tryOverHttp1({ raw, request }: FastifyReply, status: number, headers: HeaderFields, message: string): void {
  new ServerResponse(request.raw as IncomingMessage).writeHead(status, message, {
    ...raw.getHeaders(),
    ...(headers as object),
  })
}

/** What Node would throw on writing this head, if anything. */
export function refusalOf(reply: FastifyReply, status: number, headers: HeaderFields, message?: string): unknown {
  const { raw, request } = reply
  const isUsualStatus = status >= 200 && status < 600
  try {
    if (isHttp2(request)) {
      for (const name in headers) checkHttp2(name, headers[name])
      for (const name of raw.getHeaderNames()) checkHttp2(name, raw.getHeader(name))
      if (!isUsualStatus) throw refusedHeader(':status')
    } else {
      // As a function of its own, webpack 5.114.1's minifier inlines this loop and gives two variables one name.
      let index = 0
      for (const name in headers) {
        const value = headers[name]
        if (passed[index] !== name || passed[index + 1] !== value) checkHttp1(index, name, value)
        index += 2
      }
      // Only these depend on the rest of the head, and trying costs too much to do it for every response.
      const text = message ?? raw.statusMessage
      if (!isUsualStatus || text || headers.trailer !== undefined || raw.hasHeader('trailer')) {
        tryOverHttp1(reply, status, headers, text ?? '')
      }
    }
  } catch (error) {
    return error
  }
  return undefined
}
