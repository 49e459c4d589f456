import { All, bind, Controller, Delete, Get, Head, Options, Patch, Post, Put, route } from 'fastify-scopes'
import { describe, expect, it, vi } from 'vitest'
import { texts } from '../../support/applications.js'
import { json, serve, Unit } from '../../support/http.js'

describe('a controller', () => {
  it('serves each method below its prefix, inherited routes too', async () => {
    class Base {
      @Get('/base') base() {
        return 'base'
      }
      @Get('/old') moved() {
        return 'old'
      }
    }
    @Controller('/things')
    class Things extends Base {
      @Get() @Post('/') @Put() @Patch() @Delete() @Options() root(request) {
        return request.method
      }
      @Head('head') head(_request, reply) {
        reply.code(204).send()
      }
      @All('/:id/any') any(request) {
        return `${request.method} ${request.params.id}`
      }
      @Get('/new') moved() {
        return 'new'
      }
    }
    const { get } = await serve({ module: { controllers: [Things] } })
    for (const method of ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS']) {
      expect(await (await get('/things', { method })).text()).toBe(method)
      expect(await (await get('/things/7/any', { method })).text()).toBe(`${method} 7`)
    }
    expect(await texts(get, '/things/', '/things/base', '/things/new')).toEqual(['GET', 'base', 'new'])
    expect([(await get('/things/head', { method: 'HEAD' })).status, (await get('/things/old')).status]).toEqual([
      204, 404,
    ])
  })

  it('is built for each request, and only once validation and hooks have passed', async () => {
    const built = vi.fn()
    const preHandler = async (request, reply) => (request.query.deny ? reply.code(403).send() : undefined)
    const schema = {
      body: { type: 'object', required: ['a'] },
      response: { 200: { type: 'object', properties: { a: { type: 'number' } } } },
    }
    @Controller()
    class Echo {
      constructor(readonly unit: Unit) {
        built()
      }
      @Post('/', { schema, preHandler, config: { mine: 1 } }) echo(request) {
        return { a: request.routeOptions.config.mine, secret: 1 }
      }
    }
    const { get } = await serve({ module: { controllers: [Echo] } })
    expect([
      (await get('/', json({}))).status,
      (await get('/?deny=1', json({ a: 1 }))).status,
      built.mock.calls.length,
    ]).toEqual([400, 403, 0])
    for (const count of [1, 2])
      expect([await (await get('/', json({ a: 1 }))).json(), built.mock.calls.length]).toEqual([{ a: 1 }, count])
  })

  it('lives as its module binds it, and can be overridden', async () => {
    class Counter {
      count = 0
      next = () => ++this.count
    }
    const module = { routes: [route('GET', '/', Counter, 'next')] }
    const kept = await serve({ module, binds: [bind(Counter).singleton()] })
    expect((await texts(kept.get, '/', '/')).sort()).toEqual(['1', '2'])
    const faked = await serve({ module, options: { overrides: [bind(Counter).toValue({ next: () => 'fake' })] } })
    expect(await texts(faked.get, '/')).toEqual(['fake'])
  })
})
