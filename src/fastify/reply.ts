// Two things that the rule for a scope's end depends on have no hook: that a reply has been started, and that code is
// waiting on the reply. So each reply gets its own `send` and `then`.
import type { FastifyReply } from 'fastify'
import { logs } from '../errors/running.js'
import { messageOf } from '../errors/scopes-error.js'
import { commitThen, isSuccess, lacksCommitHook } from './commit-reply.js'
import { isHttp2 } from './connection.js'
import { isTimeout, type RequestLife } from './life.js'
import { isStreamed } from './payloads.js'
import { LIFE, type Tracked } from './symbols.js'

const lifeOf = (reply: FastifyReply): RequestLife => (reply.request as Tracked)[LIFE] as RequestLife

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
  if (
    life.view === undefined &&
    life.ending !== undefined &&
    !life.attachment.hasUntracked &&
    lacksCommitHook(this.request)
  ) {
    // A hook answers for a path that has no route, and so no hook of the plugin's.
    commitThen(
      life,
      this,
      payload,
      () => forward(life, this, payload),
      (error) => this.send(asError(error)),
    )
  } else forward(life, this, payload)
  return this
}

const asError = (error: unknown): Error => (error instanceof Error ? error : new Error(messageOf(error)))

function forward(life: RequestLife, reply: FastifyReply, payload: unknown): void {
  life.enter()
  try {
    ;(life.send as (payload: unknown) => unknown).call(reply, payload)
  } finally {
    life.leave()
  }
}

function then(this: FastifyReply, fulfilled: () => void, rejected: (error: Error) => void): void {
  const life = lifeOf(this)
  // Fastify's own wait, on a reply that was returned as it is, holds up no code.
  const parks = life.returnedReply || this.sent ? 0 : 1
  life.returnedReply = false
  if (parks > 0 && life.sends === 0) life.stage = 'callback'
  const park = (change: number): void => {
    life.parked += change
    life.tally.running -= change
  }
  const resume = (): void => {
    // Early versions of Fastify 5 resume when the client leaves, and would then reply over the head of the handler.
    if (life.sends === 0 && !this.sent) return
    park(-parks)
    fulfilled()
  }
  const fail = (error: Error): void => {
    park(-parks)
    rejected?.(error)
  }
  park(parks)
  life.wake()
  life.replyThen?.call(this, resume, fail)
}

export function observeReply(life: RequestLife, reply: FastifyReply): void {
  life.send = reply.send
  life.replyThen = reply.then
  reply.send = send
  // biome-ignore lint/suspicious/noThenProperty: a reply is a thenable already
  reply.then = then
}
