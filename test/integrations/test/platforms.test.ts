import { join } from 'node:path'
import { Queue, QueueEvents } from 'bullmq'
import Fastify from 'fastify'
import { bind, defineModule, fastifyScopes, route } from 'fastify-scopes'
import { expect, it, onTestFinished } from 'vitest'
import { startRedis } from '../../services/servers.js'
import { moduleOf, turns } from '../../support/boot.js'
import { pause, serve } from '../../support/http.js'
import { ledger, workOf } from '../../support/ledger.js'
import * as autoload from '../.pages/autoload.js'
import * as lambda from '../.pages/aws-lambda.js'
import * as bullmq from '../.pages/bullmq.js'
import * as jwt from '../.pages/jwt.js'
import { Greeting } from './fixtures/keys.js'
import { notesBinding } from './notes.js'

it('BullMQ completes just the jobs that are stored, and closing finishes the job in progress and takes no other', async () => {
  const redis = await startRedis()
  const slow = pause()
  const { binding, stored } = ledger((work) => work.rows.includes('slow') && slow.wait())
  const notes = defineModule({ name: 'notes', binds: [binding, notesBinding(bullmq.Notes)], exports: [bullmq.Notes] })
  const options = { strict: true, settings: { REDIS_URL: redis.url } }
  const { app, logs } = await serve({ module: { imports: [bullmq.workerFor(notes)] }, options })
  const connection = { url: redis.url }
  const [queue, events] = [new Queue('notes', { connection }), new QueueEvents('notes', { connection })]
  onTestFinished(() => Promise.all([queue.close(), events.close()]))
  await events.waitUntilReady()

  const outcomes = []
  for (const text of ['one', 'throws', 'refused']) {
    outcomes.push(await (await queue.add('add', text)).waitUntilFinished(events).catch(({ message }) => message))
  }
  expect([outcomes, stored]).toEqual([[3, 'no', 'disk full'], ['one']])

  const jobs = [await queue.add('add', 'slow'), await queue.add('add', 'later')]
  await slow.reached
  const closing = app.close()
  await turns()
  slow.resume()
  await closing
  expect([await Promise.all(jobs.map((job) => job.getState())), stored, logs]).toEqual([
    ['completed', 'waiting'],
    ['one', 'slow'],
    [],
  ])
})

it('autoloaded plugins apply to controllers, and autoloaded routes are injected', async () => {
  class Notes {
    list = () => ['one']
  }
  const module = moduleOf([bind(Greeting).toValue('hello')], { routes: [route('GET', '/notes', Notes, 'list')] })
  const app = await autoload.buildApp(module, join(import.meta.dirname, 'fixtures'))
  onTestFinished(() => app.close())
  const statuses = []
  for (let count = 0; count < 3; count++) statuses.push((await app.inject('/api/notes')).statusCode)
  expect([statuses, Object.keys(app.swagger().paths)]).toEqual([
    [200, 200, 429],
    ['/api/notes', '/greeting'],
  ])
  expect((await app.inject({ url: '/greeting', remoteAddress: '127.0.0.2' })).body).toBe('hello')
})

it('a token opens the controller, and a role its guarded route', async () => {
  const { app, get } = await serve({
    before: (app) => jwt.useTokens(app, 'secret'),
    module: { imports: [jwt.accounts] },
    options: { strict: true },
  })
  const as = (roles) => ({ authorization: `Bearer ${app.jwt.sign({ name: 'ada', roles })}` })
  const statuses = async (headers) => [
    (await get('/accounts/me', { headers })).status,
    (await get('/accounts/1', { method: 'DELETE', headers })).status,
  ]
  expect([await statuses({}), await statuses(as([])), await statuses(as(['admin']))]).toEqual([
    [401, 401],
    [200, 403],
    [200, 200],
  ])
  expect(await (await get('/accounts/me', { headers: as([]) })).json()).toEqual({ name: 'ada' })
})

it('a Lambda handler returns only when the scope has ended', async () => {
  const { binding, steps } = ledger()
  await using app = Fastify()
  await app.register(fastifyScopes, { module: moduleOf([binding]) })
  app.post('/notes', async (request) => {
    workOf(request).write('one')
    request.scope.afterCommit(() => turns(20).then(() => steps.push('mail')))
    return 'stored'
  })
  const handler = await lambda.handlerFor(app)
  const { statusCode, body } = await handler({ httpMethod: 'POST', path: '/notes', headers: {} }, {})
  expect([statusCode, body, steps]).toEqual([200, 'stored', ['commit', 'mail', 'close']])
})
