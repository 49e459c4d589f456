// Three things that a request depends on have no hook: that a reply has been started, that code is waiting on it, and
// that one which is held counts as sent. So the application's replies are decorated with their own three members.
import type { FastifyInstance, FastifyReply } from 'fastify'
import { REQUEST_CONTEXT, type RequestContext, type Send, type Tracked } from '../lifecycle/request-context.js'
import type { RequestContexts } from './request-contexts.js'

const contextOf = (reply: FastifyReply): RequestContext | null | undefined =>
  (reply.request as Tracked | undefined)?.[REQUEST_CONTEXT]

/** Gives the prototype behind the one that `owns` is true of. */
function behind(reply: FastifyReply, owns: (prototype: object) => boolean): FastifyReply {
  let prototype = Object.getPrototypeOf(reply)
  while (!owns(prototype)) prototype = Object.getPrototypeOf(prototype)
  return Object.getPrototypeOf(prototype)
}

export function decorateReplies(app: FastifyInstance, contexts: RequestContexts): void {
  let isLinked = false
  /** The reply for which `sent` gives Fastify's own answer just now. */
  let unmasked: FastifyReply | undefined

  /** Only a reply shows the way to Fastify's own members. From then on they are `super`, which V8 can inline. */
  function link(reply: FastifyReply): void {
    const isOurs = (prototype: object): boolean =>
      Object.getOwnPropertyDescriptor(prototype, 'send')?.value === members.send
    Object.setPrototypeOf(members, behind(reply, isOurs))
    isLinked = true
  }

  const members = {
    sent(this: FastifyReply): boolean {
      if (!isLinked) link(this)
      return super.sent || (contextOf(this)?.isDecided === true && unmasked !== this)
    },

    send(this: FastifyReply, payload?: unknown): FastifyReply {
      if (!isLinked) link(this)
      // A request of a context that is older than the plugin has no place for a life.
      if (contextOf(this) === undefined) return super.send(payload)
      return contexts.contextOf(this.request, this).send(this, payload, super.send as Send)
    },

    // biome-ignore lint/suspicious/noThenProperty: a reply is a thenable
    then(this: FastifyReply, fulfilled: () => void, rejected?: (error: Error) => void): void {
      if (!isLinked) link(this)
      const context = contextOf(this)
      const parks = context?.claimWait() && !super.sent
      if (!context || super.sent) {
        super.then(fulfilled, rejected)
        return
      }
      const resume = (): void => {
        // Early versions of Fastify 5 resume when the client leaves, and would then reply over the head of the handler.
        if (context.replies === 0 && !this.sent) return
        if (parks) context.stepResumed()
        fulfilled()
      }
      const fail = (error: Error): void => {
        if (parks) context.stepResumed()
        rejected?.(error)
      }
      if (parks) context.stepParked()
      // `await reply` waits for the real response, and so for the commit.
      unmasked = this
      super.then(resume, rejected && fail)
      unmasked = undefined
    },
  }

  app.decorateReply('send', members.send as never)
  app.decorateReply('then', members.then as never)
  app.decorateReply('sent', { getter: members.sent })
}
