// @fastify/express. Relied on: it gives each raw response a `headersSent` of its own, which tells only whether a
// middleware has called `res.send()`, and leaves Node's on the prototype.
import { OutgoingMessage, type ServerResponse } from 'node:http'

// V8 takes a constant of this file for one, and an import not.
const Http1Message = OutgoingMessage
const ofHttp1 = Object.getOwnPropertyDescriptor(OutgoingMessage.prototype, 'headersSent')?.get as () => boolean

/** Node's own answer to `raw.headersSent`. */
export const hasSentHead = (raw: ServerResponse): boolean =>
  (raw as unknown) instanceof Http1Message
    ? ofHttp1.call(raw)
    : (Reflect.get(Object.getPrototypeOf(raw), 'headersSent', raw) ?? raw.headersSent)
