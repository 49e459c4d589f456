// Three things that a request depends on have no hook: that a reply has been started, that code is waiting on it, and
// that one which is held counts as sent. So the application's replies are decorated with their own three members.
import type { FastifyInstance, FastifyReply } from 'fastify'
import { LIFE, type RequestLife, type Send, type Tracked } from '../life/request-life.js'
import type { Watcher } from './watcher.js'

const lifeOf = (reply: FastifyReply): RequestLife | null | undefined => (reply.request as Tracked | undefined)?.[LIFE]

/** Gives the prototype behind the one that `owns` is true of. */
function behind(reply: FastifyReply, owns: (prototype: object) => boolean): FastifyReply {
  let prototype = Object.getPrototypeOf(reply)
  while (!owns(prototype)) prototype = Object.getPrototypeOf(prototype)
  return Object.getPrototypeOf(prototype)
}

function getterOf(prototype: object, name: string): () => boolean {
  return Object.getOwnPropertyDescriptor(prototype, name)?.get ?? getterOf(Object.getPrototypeOf(prototype), name)
}

export function decorateReplies(app: FastifyInstance, watcher: Watcher): void {
  let fastifys: { readonly reply: FastifyReply; readonly sent: () => boolean } | undefined
  /** The reply for which `sent` gives Fastify's own answer just now. */
  let unmasked: FastifyReply | undefined

  function learn(reply: FastifyReply): NonNullable<typeof fastifys> {
    const base = behind(reply, (prototype) => Object.getOwnPropertyDescriptor(prototype, 'send')?.value === send)
    fastifys = { reply: base, sent: getterOf(base, 'sent') }
    return fastifys
  }

  function sent(this: FastifyReply): boolean {
    return (fastifys ?? learn(this)).sent.call(this) || (lifeOf(this)?.isDecided === true && unmasked !== this)
  }

  function send(this: FastifyReply, payload?: unknown): FastifyReply {
    const own = (fastifys ?? learn(this)).reply.send as Send
    // A request of a context that is older than the plugin has no place for a life.
    if (lifeOf(this) === undefined) return own.call(this, payload)
    return watcher.lifeOf(this.request, this).send(this, payload, own)
  }

  function then(this: FastifyReply, fulfilled: () => void, rejected?: (error: Error) => void): void {
    const { reply, sent: isSent } = fastifys ?? learn(this)
    const life = lifeOf(this)
    const parks = life?.claimWait() && !isSent.call(this)
    if (!life || isSent.call(this)) {
      reply.then.call(this, fulfilled, rejected as never)
      return
    }
    const resume = (): void => {
      // Early versions of Fastify 5 resume when the client leaves, and would then reply over the head of the handler.
      if (life.replies === 0 && !this.sent) return
      if (parks) life.stepResumed()
      fulfilled()
    }
    const fail = (error: Error): void => {
      if (parks) life.stepResumed()
      rejected?.(error)
    }
    if (parks) life.stepParked()
    // `await reply` waits for the real response, and so for the commit.
    unmasked = this
    reply.then.call(this, resume, (rejected && fail) as never)
    unmasked = undefined
  }

  app.decorateReply('send', send as never)
  app.decorateReply('then', then as never)
  app.decorateReply('sent', { getter: sent })
}
