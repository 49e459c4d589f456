import { setTimeout as delay } from 'node:timers/promises'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { Controller, Get } from 'fastify-scopes'
import { sql } from 'kysely'
import { Database } from './database/database.js'

const TIMEOUT = 1500

@Controller('/health')
export class HealthController {
  constructor(private readonly database: Database) {}

  @Get('/', { logLevel: 'warn', schema: { tags: ['health'] } })
  async show(request: FastifyRequest, reply: FastifyReply): Promise<{ status: string }> {
    try {
      // A frozen server neither answers nor refuses.
      const answer = await Promise.race([sql`select 1`.execute(this.database), delay(TIMEOUT, null, { ref: false })])
      if (answer === null) throw new Error(`no answer within ${TIMEOUT} ms`)
      return { status: 'ok' }
    } catch (error) {
      request.log.error({ err: error }, 'the database does not answer')
      reply.code(503)
      return { status: 'database unavailable' }
    }
  }
}
