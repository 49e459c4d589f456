import type { FastifyBaseLogger, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { RootContainer } from '../container/container.js'
import type { Deadline } from '../container/deadline.js'
import type { ModuleView } from '../container/view.js'
import { CONCEALED, untrackedRoute } from '../errors/running.js'
import { ScopesError } from '../errors/scopes-error.js'
import type { Plan } from '../graph/plan.js'
import { RequestLife } from './life.js'
import { pastOf } from './older-hooks.js'
import { Sessions } from './sessions.js'
import { LIFE, type Tracked, VIEW, type Viewed } from './symbols.js'

export const routeName = ({ method, routeOptions }: FastifyRequest): string =>
  `${method} ${routeOptions.url ?? '(not found)'}`

/** One container on one Fastify instance. */
export class Attachment {
  readonly sessions: Sessions
  /** Hooks and handlers in progress, in all requests: one may not have opened its scope yet. */
  readonly tally = { running: 0 }
  /** Set when the application starts to close. */
  closing: Deadline | undefined
  /** Requests may run code that the plugin could not wrap. */
  readonly hasUntracked: boolean
  readonly uses: Plan['uses']
  readonly #production: boolean

  constructor(
    readonly app: FastifyInstance,
    readonly container: RootContainer,
    readonly abandonAfter: number,
  ) {
    this.hasUntracked = pastOf(app).untracked
    this.uses = container.plan.uses
    this.sessions = new Sessions(container)
    this.#production = [process.env.NODE_ENV, container.options.settings?.NODE_ENV].includes('production')
  }

  lifeOf(request: FastifyRequest, reply?: FastifyReply): RequestLife {
    let life = (request as Tracked)[LIFE]
    if (life === null || life === undefined) {
      life = new RequestLife(this, request)
      ;(request as Tracked)[LIFE] = life
    }
    if (life.reply === undefined && reply !== undefined) life.attach(reply)
    return life
  }

  /** What the routes of a Fastify context see. */
  viewIn(context: FastifyInstance): ModuleView {
    return (context as Viewed)[VIEW] ?? this.container.viewOf(this.container.plan.root)
  }

  viewFor(request: FastifyRequest): ModuleView {
    const view = (request.routeOptions.config as Viewed | undefined)?.[VIEW]
    if (view !== undefined || request.is404) return view ?? this.viewIn(this.app)
    const error = untrackedRoute(routeName(request))
    this.conceal(error, request.log)
    throw error
  }

  /**
   * In production, logs one of the library's own faults and then blanks it. It is changed in place because Fastify
   * has ways to the client that pass no hook and no handler.
   */
  conceal(error: unknown, log: FastifyBaseLogger): void {
    if (!this.#production || !(error instanceof ScopesError) || error.statusCode !== 500) return
    if (error.code === 'FST_SCOPES_ABORTED' || error.message === CONCEALED) return
    // A logger may hold on to what it is given.
    const copy = Object.create(ScopesError.prototype, Object.getOwnPropertyDescriptors(error))
    log.error({ err: Object.defineProperty(copy, 'stack', { value: error.stack }) }, error.code)
    Object.assign(error, { message: CONCEALED, stack: CONCEALED, path: [], problems: [], errors: [] })
  }
}
