import { Readable } from 'node:stream'
import cookie from '@fastify/cookie'
import { expect, it } from 'vitest'
import { writing } from '../../support/answers.js'
import { refusing, serveLedger, workOf } from '../../support/ledger.js'

it.each([
  ['text', () => 'made'],
  ['a stream', () => Readable.from(['made'])],
])('the error of a failed commit has none of the headers of %s, and keeps those of any answer', async (_kind, body) => {
  const success = {
    location: '/7',
    etag: '"7"',
    'cache-control': 'max-age=9',
    'content-encoding': 'gzip',
    'content-disposition': 'inline',
    'last-modified': 'x',
    'x-order': '7',
  }
  const kept = {
    'access-control-allow-origin': '*',
    'content-security-policy': 'a',
    'x-request-id': '1',
    'x-frame-options': 'DENY',
  }
  const statuses = []
  const { get, idle } = await serveLedger({
    routes: async (app) => {
      await app.register(cookie)
      app.addHook('onRequest', async (_request, reply) => void reply.header('x-served-by', 'a'))
      app.addHook('onResponse', async (_request, reply) => void statuses.push(reply.statusCode))
      app.get(
        '/',
        writing(
          (_request, reply, work) =>
            refusing(work) &&
            reply
              .code(201)
              .setCookie('token', 't')
              .headers({ ...success, ...kept })
              .send(body()),
        ),
      )
    },
  })
  const response = await get()
  const headers = Object.fromEntries(response.headers)
  await idle()
  expect([response.status, (await response.json()).message, statuses]).toEqual([500, 'disk full', [500]])
  expect([...Object.keys(success), 'set-cookie'].filter((name) => name in headers)).toEqual([])
  expect(headers).toMatchObject({ ...kept, 'x-served-by': 'a' })
})

it('a commit that rejects with nothing gives a 500 that says so', async () => {
  const { get } = await serveLedger({
    commit: () => Promise.reject(),
    routes: (app) => app.get('/', async (request) => workOf(request).write('row') && 'ok'),
  })
  expect(await (await get()).json()).toMatchObject({ statusCode: 500, message: 'The commit failed without a reason.' })
})
