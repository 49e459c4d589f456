import { text } from 'node:stream/consumers'
import { fileURLToPath } from 'node:url'
import autoload from '@fastify/autoload'
import jwt from '@fastify/jwt'
import multipart from '@fastify/multipart'
import swagger from '@fastify/swagger'
import { TypeBoxValidatorCompiler } from '@fastify/type-provider-typebox'
import {
  bind,
  Controller,
  current,
  defineModule,
  Get,
  injected,
  injectedHook,
  Post,
  REQUEST,
  routeModule,
  token,
} from 'fastify-scopes'
import { serializerCompiler, validatorCompiler } from 'fastify-type-provider-zod'
import Type from 'typebox'
import { describe, expect, it } from 'vitest'
import { z } from 'zod'
import { json, serve, Unit } from '../../support/http.js'
import { Greeting } from './fixtures/keys.js'

describe('the plugin works with', () => {
  it('@fastify/autoload, whose routes boot checks', async () => {
    const dir = fileURLToPath(new URL('fixtures/routes', import.meta.url))
    const routes = (app) => app.register(autoload, { dir })
    const { get } = await serve({ routes, binds: [bind(Greeting).toValue('hello')] })
    expect(await (await get('/greet')).text()).toBe('hello')
    await expect(serve({ routes })).rejects.toThrow('Nothing binds Greeting (argument 1 of GET /greet)')
  })

  it('@fastify/jwt, whose user a hook supplies', async () => {
    const User = token('User')
    const onRequest = injectedHook([], async (request) => request.scope.supply(User, await request.jwtVerify()))
    const { app, get } = await serve({
      before: (app) => app.register(jwt, { secret: 'only for this test' }),
      binds: [bind(User).supplied()],
      routes: (app) =>
        app.get(
          '/',
          { onRequest },
          injected([User], (user) => user.name),
        ),
    })
    const authorization = `Bearer ${app.jwt.sign({ name: 'ada' })}`
    expect([(await get()).status, await (await get('/', { headers: { authorization } })).text()]).toEqual([401, 'ada'])
  })

  describe.each(['before', 'after'])('@fastify/multipart, registered %s it,', (order) => {
    const Who = token('Who')
    async function upload(options, handler) {
      const register = (app) => app.register(multipart, options)
      return serve({
        before: order === 'before' ? register : undefined,
        binds: [
          bind(Who)
            .toFactory([current(REQUEST)], (request) => () => request().query.who)
            .singleton(),
        ],
        routes: async (app) => {
          if (order === 'after') await register(app)
          app.post('/', { onRequest: injectedHook([Unit], () => {}) }, injected([Who], handler))
        },
      })
    }

    it.each([
      ['streamed', {}, async (who, request) => `${(await text((await request.file()).file)).length} ${who()}`],
      [
        'attached to the body',
        { attachFieldsToBody: 'keyValues' },
        (who, request) => `${request.body.file.length} ${who()}`,
      ],
    ])('keeping current through a file that is %s', async (_how, options, handler) => {
      const { get } = await upload(options, handler)
      const send = async (who) => {
        const body = new FormData()
        body.set('file', new Blob(['x'.repeat(500_000)]), 'file.bin')
        return (await get(`/?who=${who}`, { method: 'POST', body })).text()
      }
      expect(await Promise.all(['a', 'b', 'c'].map(send))).toEqual(['500000 a', '500000 b', '500000 c'])
    })
  })

  it('@fastify/swagger, which lists controllers below their prefixes', async () => {
    @Controller('/invoices')
    class Invoices {
      @Get('/:id', { schema: { summary: 'One invoice' } }) show() {}
    }
    const module = {
      routes: [routeModule('/customers/:customer', defineModule({ name: 'invoices', controllers: [Invoices] }))],
    }
    const { app } = await serve({ module, before: (app) => app.register(swagger, { openapi: {} }) })
    expect(app.swagger().paths['/customers/{customer}/invoices/{id}'].get.summary).toBe('One invoice')
  })

  it.each([
    ['TypeBox', Type.Object({ count: Type.Integer() }), (app) => app.setValidatorCompiler(TypeBoxValidatorCompiler)],
    [
      'Zod',
      z.object({ count: z.int() }),
      (app) => app.setValidatorCompiler(validatorCompiler).setSerializerCompiler(serializerCompiler),
    ],
  ])('the %s type provider', async (_name, body, setup) => {
    class Doubler {
      @Post('/', { schema: { body, response: { 200: body } } })
      double(request) {
        return { count: request.body.count * 2, dropped: true }
      }
    }
    const { get } = await serve({ module: { controllers: [Doubler], setup } })
    expect([await (await get('/', json({ count: 2 }))).json(), (await get('/', json({ count: 'x' }))).status]).toEqual([
      { count: 4 },
      400,
    ])
  })
})
