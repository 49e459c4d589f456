import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ModuleView } from '../container/view.js'
import type { Persistence } from '../declare/binding-data.js'
import { type ScopeKind, SESSION } from '../declare/scope-kinds.js'
import { ScopeState } from '../scope/state.js'
import type { Host } from '../scope/types.js'
import type { Attachment } from './attachment.js'
import { Ending } from './ending.js'
import { Payloads } from './payloads.js'
import { observeReply } from './reply.js'
import { SessionState } from './session-state.js'

export const isTimeout = (error: unknown): boolean => (error as { code?: unknown })?.code === 'FST_ERR_HANDLER_TIMEOUT'

/** What is known of one request's progress. {@link Ending} decides from it when the scope ends. */
export class RequestLife implements Host {
  /** Unknown while only untracked hooks have run. */
  reply: FastifyReply | undefined = undefined
  /** The reply's own methods, which the plugin's stand in front of. */
  send: FastifyReply['send'] | undefined = undefined
  replyThen: FastifyReply['then'] | undefined = undefined
  view: ModuleView | undefined = undefined
  /** Made with the scope, on first use. */
  ending: Ending | undefined = undefined
  payloads: Payloads | undefined = undefined
  session: SessionState | undefined = undefined
  tally: { running: number }

  /** Hooks and handlers in progress, and how many of them are waiting on the reply itself. */
  running = 0
  parked = 0
  sends = 0
  /**
   * `hooks`: Fastify is on its way to the handler's result. `callback`: callback-style code has yet to reply or go on.
   * `sending`: a reply is with untracked hooks or an error handler. `idle`: Fastify starts nothing more by itself.
   */
  stage: 'hooks' | 'callback' | 'sending' | 'idle' = 'hooks'
  /** Fastify has come to the body, and has not been seen past it. */
  parsing = false
  /** The next `reply.then` is Fastify's own, on a reply that was returned as it is. */
  returnedReply = false
  committing = false
  /** The untracked `onResponse` hooks have run. */
  responded = false
  failed = false
  timedOut = false
  error: unknown = undefined

  constructor(
    readonly attachment: Attachment,
    readonly request: FastifyRequest,
  ) {
    this.tally = attachment.tally
  }

  get scope(): ScopeState {
    if (this.ending === undefined) {
      const view = this.view ?? this.attachment.viewFor(this.request)
      this.ending = new Ending(this, new ScopeState(view, view.runtime.root, this, undefined))
      this.ending.begin()
    }
    return this.ending.scope
  }

  attach(reply: FastifyReply): void {
    this.reply = reply
    observeReply(this, reply)
    this.ending?.watch()
  }

  enter(): void {
    this.running++
    this.tally.running++
  }

  leave(): void {
    this.running--
    this.tally.running--
    this.ending?.checkSoon()
  }

  /** Runs user code so that `current` finds this request, whatever became of the asynchronous context. */
  call(fn: (...args: never) => unknown, self: unknown, args: readonly unknown[]): unknown {
    const { uses, container } = this.attachment
    return uses.current
      ? container.runtime.current.run(this, Reflect.apply, fn, self, args)
      : Reflect.apply(fn, self, args)
  }

  fail(error: unknown): void {
    this.attachment.conceal(error, this.request.log)
    if (!this.failed) this.error = error
    this.failed = true
    if (!isTimeout(error) || this.timedOut) return
    this.timedOut = true
    this.ending?.scope.more.abort(error)
  }

  trackPayload(payload: object): object {
    this.payloads ??= new Payloads(
      () => this.wake(),
      (error) => this.fail(error),
    )
    return this.payloads.track(payload)
  }

  wake(): void {
    this.ending?.checkSoon()
  }

  keyOf(kind: ScopeKind): unknown {
    return kind === SESSION ? this.attachment.sessions.keyOf(this.request) : kind.options.key?.(this.request)
  }

  persist(persistence: Persistence<unknown, unknown>, instance: unknown): void {
    this.session ??= new SessionState(this.request, this.scope, this.attachment.container.plan.within)
    this.session.load(persistence, instance)
  }
}
