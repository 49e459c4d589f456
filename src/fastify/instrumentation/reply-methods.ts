// Some things that a request depends on have no hook: that a reply has been started or hijacked, or has a trailer, that
// code is waiting on it, and that one which is held counts as sent. So the application's replies get these members.
import type { FastifyInstance, FastifyReply } from 'fastify'
import type { PluginState } from '../lifecycle/plugin-state.js'
import { REQUEST_CONTEXT, type RequestContext, type Send, type Tracked } from '../lifecycle/request-context.js'
import type { CommitBarrier } from '../response/commit-barrier.js'
import { noteTrailer } from '../response/error-response.js'
import { wrapperOf } from '../response/raw-methods.js'
import { contextOf } from './request-contexts.js'

const knownContextOf = (reply: FastifyReply): RequestContext | null | undefined =>
  (reply.request as Tracked | undefined)?.[REQUEST_CONTEXT]

/** Gives the prototype behind the one that `owns` is true of. */
function behind(reply: FastifyReply, owns: (prototype: object) => boolean): FastifyReply {
  let prototype = Object.getPrototypeOf(reply)
  while (!owns(prototype)) prototype = Object.getPrototypeOf(prototype)
  return Object.getPrototypeOf(prototype)
}

/**
 * `await reply` and `return reply` pass `then` the function that resolves a promise, which has this shape. Fastify's own
 * callbacks, and a listener for the end of the response, keep no code waiting.
 */
const isResolver = (fn: (() => void) | undefined): boolean => fn?.length === 1 && fn.name === '' && !('prototype' in fn)

export function decorateReplies(app: FastifyInstance, pluginState: PluginState): void {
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

  const showsHold = (reply: FastifyReply): boolean =>
    unmasked !== reply && knownContextOf(reply)?.pluginState === pluginState

  /** None in a Fastify context that is older than the plugin, or that has a registration of its own. */
  function ownContextOf(reply: FastifyReply): RequestContext | undefined {
    if (isLinked === false) link(reply)
    const known = knownContextOf(reply)
    const context = known === undefined || known?.reply === reply ? known : contextOf(reply.request, reply)
    return context?.pluginState === pluginState ? context : undefined
  }

  const members = {
    sent(this: FastifyReply): boolean {
      if (super.sent === true) return true
      // Fastify asks several times in each request, and V8 knows from a response's shape whether it has a barrier.
      const barrier = wrapperOf(this.raw) as CommitBarrier | undefined
      return barrier !== undefined && barrier.isDecided === true && showsHold(this)
    },

    send(this: FastifyReply, payload?: unknown): FastifyReply {
      const context = ownContextOf(this)
      return context === undefined ? super.send(payload) : context.send(this, payload, super.send as Send)
    },

    hijack(this: FastifyReply): FastifyReply {
      ownContextOf(this)?.hijacked()
      return super.hijack()
    },

    trailer(this: FastifyReply, name: string, compute: unknown): FastifyReply {
      if (ownContextOf(this) !== undefined && pluginState.mayCommit) noteTrailer(this, name)
      return super.trailer(name, compute)
    },

    // biome-ignore lint/suspicious/noThenProperty: a reply is a thenable
    then(this: FastifyReply, fulfilled: () => void, rejected?: (error: Error) => void): void {
      const context = ownContextOf(this)
      // A raw response that only looks ended is waited for too.
      if (context?.heldEnd !== undefined && this.raw.writableEnded) {
        context.heldEnd.unmasked(() => members.then.call(this, fulfilled, rejected))
        return
      }
      if (context === undefined || super.sent) {
        super.then(fulfilled, rejected)
        return
      }
      const wait = isResolver(fulfilled) ? context.replyAwaited() : undefined
      const resume = (): void => {
        // Early versions of Fastify 5 resume when the client leaves, and would then reply over the head of the handler.
        if (context.replies === 0 && !this.sent) return
        wait?.end()
        fulfilled()
      }
      const fail = (error: Error): void => {
        wait?.end()
        rejected?.(error)
      }
      // `await reply` waits for the real response, and so for the commit.
      unmasked = this
      super.then(resume, rejected && fail)
      unmasked = undefined
    },
  }

  // The first `super.sent` ends here, so that later ones need no check.
  Object.setPrototypeOf(members, {
    get sent(): boolean {
      link(this as FastifyReply)
      return Reflect.get(Object.getPrototypeOf(members), 'sent', this)
    },
  })

  for (const name of ['send', 'hijack', 'trailer', 'then'] as const) app.decorateReply(name, members[name] as never)
  app.decorateReply('sent', { getter: members.sent })
}
