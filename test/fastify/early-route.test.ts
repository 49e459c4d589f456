import Fastify from 'fastify'
import { bind, fastifyScopes, token } from 'fastify-scopes'
import { expect, it } from 'vitest'
import { moduleOf, rejection } from '../support/boot.js'

const Orders = token('Orders')

function withEarlyRoute(strict) {
  const app = Fastify().register(fastifyScopes, { module: moduleOf([bind(Orders).toValue([])]), strict })
  return app.post('/orders', { inject: [Orders] }, () => 'ok')
}

it('a route with inject that comes before the plugin has loaded is a warning', async () => {
  const { problems } = await rejection(withEarlyRoute('0.3').ready())
  expect(problems.map(({ message }) => message)).toEqual([expect.stringMatching(/inject of POST \/orders.*await/s)])
  expect((await withEarlyRoute(true).inject({ method: 'POST', url: '/orders' })).statusCode).toBe(200)
})
