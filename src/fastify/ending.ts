import { aborted, logs } from '../errors/running.js'
import { commit } from '../scope/commit.js'
import { endAndLog } from '../scope/disposal.js'
import type { ScopeState } from '../scope/state.js'
import { routeName } from './attachment.js'
import { hasUnreadBody, isHttp2, isUpgrade, socketOf, wasCutShort, watchSocket } from './connection.js'
import type { RequestLife } from './life.js'

const FIRST_POLL = 10
const SLOWEST_POLL = 1000

const check = (ending: Ending): void => ending.check()

/** Ends a request's scope once its response is over and nothing of the request is running or still to run. */
export class Ending {
  /** `cut` is the turn after the connection is lost, in which Node and Fastify may still start hooks. */
  private response: 'open' | 'finished' | 'cut' | 'gone' = 'open'
  /** Fastify runs the `onResponse` hooks for this response. */
  private responds = false
  private ended = false
  private timer: NodeJS.Timeout | undefined = undefined
  private unwatch: (() => void) | undefined = undefined

  constructor(
    private readonly life: RequestLife,
    readonly scope: ScopeState,
  ) {}

  /** Catches up with what happened before the scope was first used. */
  begin(): void {
    const { life } = this
    const { request, reply } = life
    if (life.timedOut) this.scope.more.abort(life.error)
    const lost = socketOf(request, reply)?.destroyed === true || reply?.raw.destroyed === true
    if (life.responded || lost) this.#over(reply?.raw.writableEnded !== true)
    this.watch()
    this.check()
  }

  watch(): void {
    if (this.response !== 'open') return
    const { request, reply } = this.life
    const closed = (): void => this.closed()
    // A pipelined response that is still queued has no socket, and on Node 20 never closes.
    if (reply === undefined || reply.raw.socket === null || isUpgrade(request)) {
      const socket = socketOf(request, reply)
      if (socket !== undefined) this.unwatch ??= watchSocket(socket, closed)
    }
    if (!isUpgrade(request)) reply?.raw.on('close', closed)
  }

  /** The response has finished or lost its connection. */
  closed(): void {
    if (this.response === 'open') this.#over(wasCutShort(this.life.request, this.life.reply))
    this.check()
  }

  /** Fastify goes on from a hook a few microtasks after it settles, and a tick comes after those. */
  checkSoon(): void {
    if (this.response !== 'open' && !this.ended) process.nextTick(check, this)
  }

  check(): void {
    if (this.ended || this.response === 'open' || this.response === 'cut') return
    if (!this.#isIdle()) this.#poll()
    else if (this.#succeededUnsent()) this.#commitUnsent()
    else this.#end()
  }

  #over(cutShort: boolean): void {
    const { life, scope } = this
    // Node finishes an HTTP/2 response even when its stream is reset.
    this.responds = !cutShort || (isHttp2(life.request) && life.reply !== undefined)
    this.response = cutShort ? 'cut' : 'finished'
    if (!cutShort) return
    // With the response under way, a failure is the server's reason for hanging up.
    const hungUp = (life.failed && life.reply?.raw.headersSent) || (isUpgrade(life.request) && life.reply?.sent)
    scope.more.clientLeft = !hungUp
    scope.more.abort(aborted('left'))
    setImmediate(() => {
      this.response = 'gone'
      this.check()
    })
  }

  #isIdle(): boolean {
    const { life } = this
    // Code that awaits the reply is never resumed once the connection is gone.
    const stuck = this.response === 'gone' ? life.parked : 0
    if (life.running > stuck || this.scope.holds > 0) return false
    if (this.responds && !life.responded && life.attachment.hasUntracked) return false
    return this.#nothingToCome() && (life.payloads?.close() ?? true)
  }

  #nothingToCome(): boolean {
    const { stage, parsing, reply, request, timedOut } = this.life
    if (stage === 'idle') return true
    if (stage === 'callback') return !timedOut && (reply?.sent === true || reply?.raw.headersSent === true)
    if (reply?.sent) return true
    // A parser waits for ever on a request that was destroyed before it started to read.
    return stage === 'hooks' && parsing && hasUnreadBody(request)
  }

  /** Fastify sends nothing for a handler that returns nothing to a client that has left. Its work still counts. */
  #succeededUnsent(): boolean {
    const { stage, sends, failed, reply } = this.life
    if (stage !== 'idle' || sends > 0 || failed || !this.scope.open) return false
    return reply !== undefined && !reply.sent && !reply.raw.headersSent && reply.statusCode < 400
  }

  #commitUnsent(): void {
    const { life, scope } = this
    life.sends++
    life.enter()
    Promise.resolve(life.call(commit, undefined, [scope]))
      .catch((error: unknown) => scope.logger.error({ err: error }, logs.lateCommit))
      .finally(() => life.leave())
  }

  /** Some last steps raise no event, such as `reply.raw.end()` on a dead connection. This also times abandonment. */
  #poll(): void {
    if (this.timer !== undefined) return
    const { abandonAfter } = this.life.attachment
    const deadline = performance.now() + abandonAfter
    const wait = (interval: number): void => {
      const again = (): void => {
        this.check()
        if (this.ended) return
        if (performance.now() < deadline && this.scope.open) wait(Math.min(interval * 2, SLOWEST_POLL))
        else this.#abandon(abandonAfter)
      }
      this.timer = setTimeout(again, Math.min(interval, Math.max(deadline - performance.now(), 1))).unref()
    }
    wait(FIRST_POLL)
  }

  #abandon(after: number): void {
    const { life, scope } = this
    if (scope.open) {
      scope.logger.warn(logs.abandoned(routeName(life.request), after))
      scope.more.abort(aborted('abandoned'))
    }
    life.payloads?.close()
    this.#end()
  }

  #end(): void {
    const { life, scope } = this
    this.ended = true
    if (this.timer !== undefined) clearTimeout(this.timer)
    this.unwatch?.()
    if (life.running > 0) {
      // Shutdown need not wait for what has been given up on.
      life.tally.running -= life.running - life.parked
      life.tally = { running: 0 }
    }
    if (life.failed) scope.fail(life.error)
    void endAndLog(scope)
    // Node closes only the connections that were idle when closing began.
    if (life.attachment.closing !== undefined) setImmediate(() => life.attachment.app.server.closeIdleConnections?.())
  }
}
