import { expect, it, jest } from '@jest/globals'
import { bind, Controller, defineModule, Get, scopesInspector } from 'fastify-scopes'
import { assertNoOpenScopes, createTestApp } from 'fastify-scopes/testing'

class Greeter {
  greeting = 'hello'
}

@Controller('/greetings')
class Greetings {
  constructor(private readonly greeter: Greeter) {}

  @Get()
  async one(): Promise<string> {
    return this.greeter.greeting
  }
}

it('serves a controller that relies on type metadata, and the inspector', async () => {
  const committed = jest.fn(async () => {})
  const binds = [bind(Greeter).perRequest().onCommit(committed)]
  const app = await createTestApp(defineModule({ name: 'app', binds, controllers: [Greetings] }), {
    strict: true,
    setup: (app) => app.register(scopesInspector),
  })
  expect((await app.inject('/greetings')).body).toBe('hello')
  expect((await app.inject('/_scopes/')).statusCode).toBe(200)
  await assertNoOpenScopes(app)
  expect(committed).toHaveBeenCalledTimes(1)
  await app.close()
})
