// The metadata here is written as NestJS writes it. test/toolchains/consumer/nestjs.ts uses the real decorators.
import { bind, Controller, Get, Inject, moduleHook, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { moduleOf } from '../support/boot.js'
import { matching, newWarnings } from '../support/wiring.js'

const { defineMetadata } = Reflect

describe('on a controller', () => {
  it.each([
    [(type) => defineMetadata('__guards__', [class {}], type), /Base has NestJS's @UseGuards.*preValidation/s],
    [(type) => defineMetadata('__guards__', [class {}], type.prototype.show), /Base.show has NestJS's @UseGuards/],
    [(type) => defineMetadata('tier', 1, type.prototype.show), /Base.show, under the key tier, has .*@SetMetadata/],
    [(type) => defineMetadata('roles', ['admin'], type), /Base, under the key roles, .*config/s],
    [(type) => defineMetadata('__pipes__', [class {}], type), /@UsePipes.*schema/s],
    [(type) => defineMetadata('__httpCode__', 204, type.prototype.show), /@HttpCode.*reply.code/s],
    [(type) => defineMetadata('__routeArguments__', { '3:0': {} }, type, 'show'), /@Body.*request.body/s],
  ])('%# is reported, also on a base class', async (leave, message) => {
    class Base {
      @Get() show() {}
    }
    @Controller('/admin')
    class Admin extends Base {}
    leave(Base)
    expect(await newWarnings(moduleOf([], { controllers: [Admin] }))).toEqual(matching(message))
  })
})

it('metadata of other libraries, or with its key in config, is not reported', async () => {
  class Admin {
    @Get('/', { config: { roles: ['admin'] } }) show() {}
  }
  defineMetadata('roles', ['admin'], Admin.prototype.show)
  defineMetadata('swagger/apiOperation', {}, Admin.prototype.show)
  defineMetadata('cached', true, Admin.prototype, 'show')
  defineMetadata('injectionTokens', {}, Admin)
  expect(await newWarnings(moduleOf([], { controllers: [Admin] }))).toEqual([])
})

describe('on a service', () => {
  const Url = token('Url')
  const url = bind(Url).toValue('')
  class Db {
    onModuleInit() {}
    onModuleDestroy() {}
  }

  it('lifecycle methods are reported', async () => {
    expect(await newWarnings(moduleOf([bind(Db)]))).toEqual(
      matching(/onModuleInit.*onCreateAsync/s, /onModuleDestroy.*onDestroy/s),
    )
  })

  it('they are not if a callback or a module hook can call them', async () => {
    const binding = bind(Db).singleton()
    const hook = moduleHook([Db], () => {})
    expect(await newWarnings(moduleOf([binding.onCreate(() => {}).onDestroy(() => {})]))).toEqual([])
    expect(await newWarnings(moduleOf([binding], { onStart: hook, onStop: hook }))).toEqual([])
  })

  it('@Inject is reported until ours, or a list, names the dependency', async () => {
    class Client {
      constructor(readonly url) {}
    }
    defineMetadata('design:paramtypes', [Db], Client)
    defineMetadata('self:paramtypes', [{ index: 0, param: 'URL' }], Client)
    const warnings = (binding) => newWarnings(moduleOf([url, bind(Db).toValue({}), binding]))
    expect(await warnings(bind(Client))).toEqual(matching(/Argument 1 of Client has NestJS's @Inject/))
    expect(await warnings(bind(Client).toSelf([Url]))).toEqual([])
    Inject(Url)(Client, undefined, 0)
    expect(await warnings(bind(Client))).toEqual([])
  })
})
