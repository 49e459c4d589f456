import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Attachment } from '../life/attachment.js'
import { LIFE, RequestLife, type Tracked } from '../life/request-life.js'

/** On the instance that the plugin is registered on, and so on its child contexts. */
export const WATCHER: unique symbol = Symbol('fastify-scopes.watcher')

export interface Watched {
  [WATCHER]?: Watcher
}

/** Finds the life of each request of one application. */
export class Watcher {
  constructor(
    readonly attachment: Attachment,
    private readonly Life: typeof RequestLife = RequestLife,
  ) {}

  lifeOf(request: FastifyRequest, reply?: FastifyReply): RequestLife {
    const life = (request as Tracked)[LIFE] ?? this.begin(request)
    if (life.reply === undefined && reply !== undefined) life.meetReply(reply)
    return life
  }

  private begin(request: FastifyRequest): RequestLife {
    const { attachment } = this
    const life = new this.Life(attachment, request)
    ;(request as Tracked)[LIFE] = life
    if (attachment.uses.persistence) attachment.sessions.meet(request)
    return life
  }
}
