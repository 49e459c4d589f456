// The plugin's own hooks. Besides committing, they show that hooks which could not be wrapped have run. Each costs a
// request a few per cent of its time, so they are added only where needed.
import type { FastifyReply, FastifyRequest } from 'fastify'
import { commitFailedSilently } from '../errors/running.js'
import { commit } from '../scope/commit.js'
import type { Attachment } from './attachment.js'
import type { RequestLife } from './life.js'
import { isStreamed } from './payloads.js'
import { isSuccess } from './reply.js'
import { VIEW } from './symbols.js'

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

function handOver(life: RequestLife, payload: unknown, done: Done): void {
  if (life.stage === 'sending') life.stage = 'idle'
  done(null, payload)
  life.wake()
}

function handOverAfter(
  work: Promise<void>,
  life: RequestLife,
  reply: FastifyReply,
  payload: unknown,
  done: Done,
): void {
  const refuse = (error: unknown): void => {
    life.committing = false
    life.fail(error)
    // An error handler that sets no status must not inherit the handler's.
    if (!reply.sent) reply.code(500)
    done(error || commitFailedSilently())
    life.leave()
  }
  const accept = (): void => {
    life.committing = false
    try {
      handOver(life, payload, done)
      life.leave()
    } catch (error) {
      refuse(error)
    }
  }
  life.committing = true
  life.enter()
  work.then(accept, refuse)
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
      const scope = life.ending?.scope
      if (scope === undefined) return handOver(life, payload, done)
      const work = isSuccess(life, reply, payload) ? life.call(commit, undefined, [scope]) : life.session?.revert()
      if (work === undefined) handOver(life, payload, done)
      else handOverAfter(work as Promise<void>, life, reply, payload, done)
    },

    onSendWithoutRoute(request, reply, payload, done) {
      if (request.is404 && !(VIEW in request.routeOptions.config)) markers.onSend(request, reply, payload, done)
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
