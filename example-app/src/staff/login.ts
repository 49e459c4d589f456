import { createHash, timingSafeEqual } from 'node:crypto'
import type { TypeBoxTypeProvider } from '@fastify/type-provider-typebox'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { Controller, Inject, optional, Post, type RouteRequest, setting } from 'fastify-scopes'
import Type from 'typebox'
import { Refusal } from '../errors.js'
import { refusals, UserName } from '../schemas.js'

declare module 'fastify' {
  interface Session {
    staff?: string
  }
}

const login = {
  body: Type.Object({ name: UserName, password: Type.String({ maxLength: 200 }) }),
  response: { 204: Type.Null({ description: 'Logged in' }), ...refusals({ 401: 'The password is wrong' }) },
}
const digest = (text: string): Buffer => createHash('sha256').update(text).digest()

export async function requireStaff(request: FastifyRequest): Promise<void> {
  if (request.session.staff === undefined) throw new Refusal(401, 'Log in first.')
}

/** All staff share one password here. Without STAFF_PASSWORD, or with an empty one, nobody can log in. */
@Controller('', { schema: { tags: ['staff'] } })
export class LoginController {
  constructor(@Inject(optional(setting('STAFF_PASSWORD'))) private readonly password: string | undefined) {}

  @Post('/login', { schema: login })
  async login(request: RouteRequest<typeof login, TypeBoxTypeProvider>, reply: FastifyReply): Promise<void> {
    const { body } = request
    if (!this.password?.trim() || !timingSafeEqual(digest(body.password), digest(this.password))) {
      throw new Refusal(401, 'The password is wrong.')
    }
    // A new id, so that one planted before the login is worthless. The cart moves along.
    await request.session.regenerate(['fastifyScopes'])
    request.session.staff = body.name
    reply.code(204)
  }

  @Post('/logout')
  async logout(request: FastifyRequest, reply: FastifyReply): Promise<void> {
    await request.session.destroy()
    reply.code(204).clearCookie('sessionId')
  }
}
