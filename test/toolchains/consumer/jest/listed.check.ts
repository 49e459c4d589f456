import { expect, it, jest } from '@jest/globals'
import { bind, Controller, defineModule, Get } from 'fastify-scopes'
import { assertNoOpenScopes, createTestApp } from 'fastify-scopes/testing'

class Greeter {}

@Controller('/greetings')
class Greetings {
  static inject = [Greeter] as const

  @Get()
  one(): Promise<string> {
    return Promise.reject(new Error('no'))
  }
}

it('rolls back for a controller that lists its dependencies', async () => {
  const rolledBack = jest.fn()
  const binds = [bind(Greeter).perRequest().onRollback(rolledBack)]
  const app = await createTestApp(defineModule({ name: 'app', binds, controllers: [Greetings] }))
  expect((await app.inject('/greetings')).statusCode).toBe(500)
  await assertNoOpenScopes(app)
  expect(rolledBack).toHaveBeenCalledTimes(1)
  await app.close()
})
