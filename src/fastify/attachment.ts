import type { FastifyBaseLogger, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { RootContainer } from '../container/container.js'
import type { Deadline } from '../container/deadline.js'
import type { ModuleView } from '../container/view.js'
import { concealed, untrackedRoute } from '../errors/running.js'
import { ScopesError } from '../errors/scopes-error.js'
import { RequestLife } from './life.js'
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
  readonly #production: boolean
  readonly #concealed = new WeakSet<Error>()

  constructor(
    readonly app: FastifyInstance,
    readonly container: RootContainer,
    readonly abandonAfter: number,
  ) {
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
    throw this.conceal(untrackedRoute(routeName(request)), request.log)
  }

  /** In production, logs one of the library's own faults and gives one without its text. */
  conceal(error: unknown, log: FastifyBaseLogger): unknown {
    if (!this.#production || !(error instanceof ScopesError)) return error
    if (error.statusCode !== 500 || this.#concealed.has(error)) return error
    log.error({ err: error }, error.code)
    const shown = concealed(error)
    this.#concealed.add(shown)
    return shown
  }
}
