import { bind, bundle, Get, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { start } from '../../support/applications.js'
import { boot, moduleOf, problemsOf } from '../../support/boot.js'

class Users {
  list = () => ['ada']
}

describe('the route option inject', () => {
  const Slow = token('Slow')
  class Cart {
    @Get('/show') show() {
      return [made]
    }
    @Get('/buy', { inject: [Slow, Users] }) buy(_request, _reply, slow, users) {
      return [slow, ...users.list()]
    }
  }
  let made
  const binds = [bind(Slow).toAsyncFactory([], async () => ++made), bind(Users)]

  it('builds for that route alone, on a controller or a plain route', async () => {
    made = 0
    const setup = (app) => app.get('/plain', { inject: [Slow] }, (_request, _reply, slow) => [slow])
    const { json } = await start({ binds, controllers: [Cart], setup })
    expect([await json('/show'), await json('/buy'), await json('/plain')]).toEqual([[0], [1, 'ada'], [2]])
  })

  it('is checked at boot', async () => {
    const [problem] = await problemsOf(moduleOf([bind(Users)], { controllers: [Cart] }))
    expect(problem.message).toContain('Nothing binds Slow (argument 3 of Cart.buy)')
    await expect(start({ setup: (app) => app.get('/', { inject: [Slow] }, () => {}) })).rejects.toThrow(
      'Nothing binds Slow',
    )
  })
})

it('bundle gives one object, waits for its fields, and names the one that is missing', async () => {
  const Name = token('Name')
  const wanted = bundle({ name: Name, ['__proto__']: Users, inner: bundle({ name: Name }) })
  const container = await boot([bind(Name).toAsyncFactory([], async () => 'ada'), bind(Users)])
  expect(Object.entries(await container.resolveAsync(wanted))).toEqual([
    ['name', 'ada'],
    ['__proto__', expect.any(Users)],
    ['inner', { name: 'ada' }],
  ])
  expect((await problemsOf([bind(Users).toFactory([bundle({ name: Name })], () => 1)]))[0].message).toContain(
    'name in argument 1 of Users',
  )
})
