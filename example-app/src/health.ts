import type { FastifyReply, FastifyRequest } from 'fastify'
import { Controller, Get } from 'fastify-scopes'
import { sql } from 'kysely'
import { Database } from './database/database.js'

@Controller('/health')
export class HealthController {
  constructor(private readonly database: Database) {}

  @Get('/', { logLevel: 'warn', schema: { tags: ['health'] } })
  async show(request: FastifyRequest, reply: FastifyReply): Promise<{ status: string }> {
    try {
      await sql`select 1`.execute(this.database)
      return { status: 'ok' }
    } catch (error) {
      request.log.error({ err: error }, 'the database does not answer')
      reply.code(503)
      return { status: 'database unavailable' }
    }
  }
}
