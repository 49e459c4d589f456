// Two things that the rule for a scope's end depends on have no hook: that a reply has been started (a hook hears
// of it only after those before it), and that code is waiting on the reply. So each reply gets its own `send` and `then`.
import type { FastifyReply } from 'fastify'
import { logs } from '../errors/running.js'
import { isHttp2 } from './connection.js'
import { isTimeout, type RequestLife } from './life.js'
import { isResponse, isStreamed } from './payloads.js'
import { LIFE, type Tracked } from './symbols.js'

const lifeOf = (reply: FastifyReply): RequestLife => (reply.request as Tracked)[LIFE] as RequestLife

/** Whether what is being sent stands for work that succeeded. */
export const isSuccess = (life: RequestLife, reply: FastifyReply, payload: unknown): boolean =>
  !life.failed && (isResponse(payload) ? payload.status : reply.statusCode) < 400

function send(this: FastifyReply, given?: unknown): FastifyReply {
  const life = lifeOf(this)
  const isError = given instanceof Error
  if (life.committing && !life.timedOut && !isTimeout(given)) {
    // Without the wait for the commit this reply would be out by now, and Fastify would ignore a second.
    if (isError) this.log.error({ err: given }, logs.lateSend)
    return this
  }
  if (isError) life.fail(given)
  // A timeout replies over the head of callback-style code, which is done only when it makes its own attempt.
  if (life.stage !== 'callback' || !life.timedOut || this.sent) {
    life.stage = life.attachment.hasUntracked && !this.sent ? 'sending' : 'idle'
  }
  life.sends++
  // Node would keep the connection, and so the closing server, open.
  if (life.attachment.closing !== undefined && !isHttp2(this.request)) this.header('connection', 'close')

  const payload = isStreamed(given) ? life.trackPayload(given) : given
  if (life.session !== undefined && !this.sent) life.session.beforeSend(isSuccess(life, this, payload))
  life.enter()
  try {
    return (life.send as (payload: unknown) => FastifyReply).call(this, payload)
  } finally {
    life.leave()
  }
}

function then(this: FastifyReply, fulfilled: () => void, rejected: (error: Error) => void): void {
  const life = lifeOf(this)
  const original = life.replyThen as FastifyReply['then']
  if (life.returnedReply || this.sent) {
    life.returnedReply = false
    original.call(this, fulfilled, rejected)
    return
  }
  if (life.sends === 0) life.stage = 'callback'
  const park = (change: number): void => {
    life.parked += change
    life.tally.running -= change
  }
  const resume = (): void => {
    park(-1)
    fulfilled()
  }
  const fail = (error: Error): void => {
    park(-1)
    rejected?.(error)
  }
  park(1)
  life.wake()
  original.call(this, resume, fail)
}

export function observeReply(life: RequestLife, reply: FastifyReply): void {
  life.send = reply.send
  life.replyThen = reply.then
  reply.send = send
  // biome-ignore lint/suspicious/noThenProperty: a reply is a thenable already
  reply.then = then
}
