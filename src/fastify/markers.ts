// The plugin's own hooks. Besides committing, they show that hooks which could not be wrapped have run. Each costs a
// request a few per cent of its time, so they are added only where needed.
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Attachment } from './attachment.js'
import { commitThen, lacksCommitHook } from './commit-reply.js'
import { isStreamed } from './payloads.js'

type Done = (error?: unknown, payload?: unknown) => void

export interface Markers {
  preParsing(request: FastifyRequest, reply: FastifyReply, payload: unknown, done: Done): void
  preValidation(request: FastifyRequest, reply: FastifyReply, done: Done): void
  /** Must be the last `onSend` hook: it commits. */
  onSend(request: FastifyRequest, reply: FastifyReply, payload: unknown, done: Done): void
  /** Stands in for that where there is no route, and the plugin has not seen the not-found handler. */
  onSendWithoutRoute(request: FastifyRequest, reply: FastifyReply, payload: unknown, done: Done): void
  onError(request: FastifyRequest, reply: FastifyReply, error: unknown, done: Done): void
  onResponse(request: FastifyRequest, reply: FastifyReply, done: Done): void
}

export function markersFor(attachment: Attachment): Markers {
  const markers: Markers = {
    preParsing(request, reply, _payload, done) {
      attachment.lifeOf(request, reply).parsing = true
      done()
    },

    preValidation(request, reply, done) {
      attachment.lifeOf(request, reply).parsing = false
      done()
    },

    onSend(request, reply, given, done) {
      const life = attachment.lifeOf(request, reply)
      // A second reply has caught up with the one being committed.
      if (life.committing && !life.timedOut) return
      const payload = isStreamed(given) ? life.trackPayload(given) : given
      const handOver = (): void => {
        if (life.stage === 'sending') life.stage = 'idle'
        done(null, payload)
        life.wake()
      }
      commitThen(life, reply, payload, handOver, done)
    },

    onSendWithoutRoute(request, reply, payload, done) {
      if (lacksCommitHook(request)) markers.onSend(request, reply, payload, done)
      else done()
    },

    onError(request, reply, error, done) {
      attachment.lifeOf(request, reply).fail(error)
      done()
    },

    onResponse(request, reply, done) {
      const life = attachment.lifeOf(request, reply)
      life.responded = true
      done()
      life.ending?.closed()
    },
  }
  return markers
}
