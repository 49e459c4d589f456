// The fallback for an instance that may have hooks which could not be wrapped. Those run before every hook that is
// added later, so a hook of the plugin's own shows that they are over. It is one more source of the machine's events.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { PluginState } from '../lifecycle/plugin-state.js'
import { type Done, RequestContext } from '../lifecycle/request-context.js'
import type { Step } from '../lifecycle/steps.js'
import { BODYLESS, isHttp2 } from '../response/connection.js'
import type { AnyFunction, Options } from './functions.js'
import { contextOf } from './request-contexts.js'

export class ContextAmongUnseenHooks extends RequestContext {
  /** The unseen `onResponse` hooks. They count as a step only from the end of the response. */
  private responseHooks: 'ahead' | Step | 'over' = 'ahead'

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

  override payloadFinal(payload: unknown, done: Done): void {
    try {
      super.payloadFinal(payload, done)
    } finally {
      // Fastify throws here if a raw response has begun.
      this.replyPassed()
    }
  }

  responseHooksOver(): void {
    const { responseHooks } = this
    this.responseHooks = 'over'
    if (typeof responseHooks === 'object') responseHooks.end()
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
    if (this.responseHooks === 'ahead') this.responseHooks = this.startStep()
  }
}

const among = (request: unknown, reply: unknown): ContextAmongUnseenHooks | undefined => {
  const context = contextOf(request as FastifyRequest, reply as FastifyReply)
  return context?.constructor === ContextAmongUnseenHooks ? (context as ContextAmongUnseenHooks) : undefined
}

/**
 * Adds the hooks that see past the unseen ones. Each costs a request about a per cent of its time. Call before the
 * plugin stands in front of `addHook`.
 */
export function addMarkers(app: FastifyInstance): void {
  const addHook = app.addHook.bind(app) as (name: string, hook: unknown) => void
  addHook('preParsing', (request: FastifyRequest, reply: FastifyReply, _payload: unknown, done: Done) => {
    among(request, reply)?.hookReached(true)
    done()
  })
  addHook('onError', (request: FastifyRequest, reply: FastifyReply, error: unknown, done: Done) => {
    among(request, reply)?.failed(error)
    done()
  })
  addHook('onSend', (request: FastifyRequest, reply: FastifyReply, payload: unknown, done: Done) => {
    // A route has a last hook of its own.
    const context = request.is404 ? among(request, reply) : undefined
    if (context === undefined) done()
    else context.payloadFinal(payload, done)
  })
  addHook('onResponse', (request: FastifyRequest, reply: FastifyReply, done: Done) => {
    among(request, reply)?.responseHooksOver()
    done()
  })
}

const pastBody: AnyFunction = function fastifyScopesPastBody(request, reply, done) {
  among(request, reply)?.hookReached(false)
  ;(done as Done)()
}

export function addMarkerToRoute(options: Options): void {
  const hasBody = [options.method ?? []].flat().some((method) => !BODYLESS.has(method as string))
  if (hasBody) options.preValidation = [pastBody, options.preValidation ?? []].flat()
}
