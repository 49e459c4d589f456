// The fallback for an instance that may have hooks which could not be wrapped. Those run before every hook that is
// added later, so a hook of the plugin's own shows that they are over. It is one more source of the machine's events.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { PluginState } from '../lifecycle/plugin-state.js'
import { RequestContext } from '../lifecycle/request-context.js'
import { BODYLESS, isHttp2 } from '../response/connection.js'
import type { AnyFunction, Options } from './functions.js'
import type { RequestContexts } from './request-contexts.js'

type Done = (error?: unknown, payload?: unknown) => void

export class ContextAmongUnseenHooks extends RequestContext {
  /** The unseen `onResponse` hooks. They count as a step only from the end of the response. */
  private responseHooks: 'ahead' | 'running' | 'over' = 'ahead'

  // The constructor that the compiler would write spreads `arguments`, which is slow.
  constructor(pluginState: PluginState, request: FastifyRequest) {
    super(pluginState, request)
  }

  protected override get hasHadHooks(): boolean {
    return true
  }

  override leadsToBody(hook: string): boolean {
    return hook === 'preParsing'
  }

  override hookStarted(hook: string): void {
    super.hookStarted(hook)
    if (hook === 'onResponse') this.responseHooksOver()
  }

  override replySent(isRepeated: boolean): void {
    super.replySent(isRepeated)
    if (!isRepeated) this.replyOwed()
  }

  override payloadFinal(payload: unknown, send: (payload: unknown) => void): void {
    super.payloadFinal(payload, send)
    this.replyPassed()
  }

  responseHooksOver(): void {
    const wereRunning = this.responseHooks === 'running'
    this.responseHooks = 'over'
    if (wereRunning) this.stepEnded()
  }

  protected override isLastHookToCome(): boolean {
    return this.request.is404 || super.isLastHookToCome()
  }

  protected override responseOver(isCutShort: boolean): void {
    const { request, reply } = this
    // Node finishes an HTTP/2 response even when its stream is reset, but that to a HEAD only once it is ended.
    const isReset = isCutShort && isHttp2(request) && reply !== undefined
    if (isReset && request.method === 'HEAD' && !reply.raw.writableEnded)
      reply.raw.prependOnceListener('finish', () => this.responseHooksDue())
    else if (isReset || !isCutShort) this.responseHooksDue()
    super.responseOver(isCutShort)
  }

  private responseHooksDue(): void {
    if (this.responseHooks !== 'ahead') return
    this.responseHooks = 'running'
    this.stepStarted()
  }
}

/** The hooks that see past the unseen ones. Each costs a request about a per cent of its time. */
export class Markers {
  readonly #pastBody: AnyFunction

  constructor(private readonly contexts: RequestContexts) {
    this.#pastBody = function fastifyScopesPastBody(request, reply, done) {
      contexts.contextOf(request as FastifyRequest, reply as FastifyReply).hookReached(false)
      ;(done as Done)()
    }
  }

  /** Call before the plugin stands in front of `addHook`. */
  addTo(app: FastifyInstance): void {
    const addHook = app.addHook.bind(app) as (name: string, hook: unknown) => void
    const contextOf = (request: FastifyRequest, reply: FastifyReply): ContextAmongUnseenHooks =>
      this.contexts.contextOf(request, reply) as ContextAmongUnseenHooks
    addHook('preParsing', (request: FastifyRequest, reply: FastifyReply, _payload: unknown, done: Done) => {
      contextOf(request, reply).hookReached(true)
      done()
    })
    addHook('onError', (request: FastifyRequest, reply: FastifyReply, error: unknown, done: Done) => {
      contextOf(request, reply).failed(error)
      done()
    })
    addHook('onSend', (request: FastifyRequest, reply: FastifyReply, payload: unknown, done: Done) => {
      // A route has a last hook of its own.
      if (request.is404) contextOf(request, reply).payloadFinal(payload, (final) => done(null, final))
      else done()
    })
    addHook('onResponse', (request: FastifyRequest, reply: FastifyReply, done: Done) => {
      contextOf(request, reply).responseHooksOver()
      done()
    })
  }

  addToRoute(options: Options): void {
    const hasBody = [options.method ?? []].flat().some((method) => !BODYLESS.has(method as string))
    if (hasBody) options.preValidation = [this.#pastBody, options.preValidation ?? []].flat()
  }
}
