import secureSession from '@fastify/secure-session'
import { injected } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { codeOf } from '../../support/boot.js'
import { pause } from '../../support/http.js'
import { browser, remoteStore } from '../../support/sessions.js'

import { Cart, loggedIn, shop } from './shop.js'

describe.each([
  ['a store in memory', () => ({})],
  ['a remote store', () => ({ store: remoteStore() })],
  ['rolling sessions', () => ({ store: remoteStore(), rolling: true })],
  ['turns', () => ({ store: remoteStore(), concurrent: 'queue' })],
])('with %s,', (_setup, options) => {
  describe.each(['/logout', '/renew'])('after %s', (ending) => {
    it.each([
      ['/add/slow', 409],
      ['/login/slow', 409],
      ['/idle', 'idle'],
    ])('a slow %s gets %s, commits nothing, and does not bring the id back', async (path, answer) => {
      const server = await loggedIn(options())
      const old = browser({ ...server.ada.jar })
      expect(await server.during(path, () => server.visit(ending))).toBe(answer)
      expect([await old(server), server.stored]).toEqual(['::', []])
    })
  })

  it.each([
    ['another field', '/add/slow', '/login/bob', 'bob:slow:'],
    ['a service, under a save of another field', '/login/slow', '/add/tea', 'slow:tea:'],
    ['a service, under a request that changes nothing', '/idle', '/add/tea', 'ada:tea:'],
  ])('a change to %s survives', async (_what, slow, quick, expected) => {
    const { during, visit } = await loggedIn(options())
    await during(slow, () => visit(quick))
    expect(await visit('/')).toBe(expected)
  })

  it.each([
    [undefined, '', '::'],
    [['fastifyScopes'], 'tea,seen', ':tea,seen:'],
  ])('regenerate(%j) gives %j', async (keys, seen, expected) => {
    const handler = injected([Cart], async (cart, { session, scope }) => {
      cart.push('seen')
      await session.regenerate(keys)
      return `[${await scope.resolveAsync(Cart)}]`
    })
    const { visit } = await loggedIn({ ...options(), routes: (app) => app.get('/switch', handler) })
    await visit('/add/tea')
    expect([await visit('/switch'), await visit('/')]).toEqual([`[${seen}]`, expected])
  })

  it.each(['onRequest', 'preHandler', 'preSerialization', 'onSend'])('a change in %s is saved', async (hook) => {
    const change = async (request) => void (await request.scope.resolveAsync(Cart)).push(hook)
    const { visit } = await loggedIn({
      ...options(),
      routes: (app) => app.get('/hook', { [hook]: change }, () => ({})),
    })
    expect([await visit('/hook'), await visit('/')]).toEqual(['{}', `ada:${hook}:`])
  })

  it('a unit of work saves its change, and one that fails does not', async () => {
    const handler = async ({ scope }) => {
      for (const item of ['a', 'failed', 'b']) {
        await scope.runInScope(
          async (unit) => (await unit.resolveAsync(Cart)).push(item) && item === 'failed' && unit.fail(),
        )
        if (item === 'a') await scope.resolveAsync(Cart)
      }
      return String(await scope.resolveAsync(Cart))
    }
    const { visit } = await loggedIn({ ...options(), routes: (app) => app.get('/units', handler) })
    expect([await visit('/units'), await visit('/')]).toEqual(['a,b', 'ada:a,b:'])
  })
})

it('a change to another persisted service survives', async () => {
  const { during, visit } = await loggedIn({ store: remoteStore() })
  await during('/add/slow', () => visit('/wish/kettle'))
  expect(await visit('/')).toBe('ada:slow:kettle')
})

it('a logout on another machine holds', async () => {
  const store = remoteStore()
  const [one, two] = [await loggedIn({ store }), await shop({ store: remoteStore(store.rows) })]
  expect([await one.during('/add/slow', () => one.ada(two, '/logout')), store.rows.size]).toEqual([409, 0])
})

it('putting the state back leaves a newer write alone', async () => {
  const stop = pause()
  const { visit, ada, ...server } = await loggedIn({
    store: remoteStore(),
    commit: (work) => work.refuses && stop.wait(),
  })
  const failing = browser({ ...ada.jar })(server, '/add/refused')
  await stop.reached
  await visit('/add/tea')
  stop.resume()
  expect([await failing, await visit('/')]).toEqual([500, 'ada:refused,tea:'])
})

it('a save that reports failure and lands later leaves the old state', async () => {
  const store = remoteStore()
  const { set } = store
  let timesOut = false
  store.set = (id, data, done) => set(id, data, () => done(timesOut ? new Error('timed out') : undefined))
  const { visit, stored } = await loggedIn({ store })
  await visit('/add/tea')
  timesOut = true
  expect(await visit('/add/mug')).toBe(500)
  timesOut = false
  expect([await visit('/'), stored]).toEqual(['ada:tea:', ['tea']])
})

describe('a change that comes too late', () => {
  const change = async (request, reply) => void (reply.statusCode < 400 && request.scope.resolve(Cart).push('late'))
  const secure = (app) => app.register(secureSession, { key: Buffer.alloc(32, 1) })

  it.each([
    ['a new session', {}],
    ['a session in its cookie', { before: secure, session: { key: () => 'one' } }],
  ])('for the cookie of %s fails the request', async (_what, options) => {
    const server = await shop({
      ...options,
      routes: (app) =>
        app.get('/late', { onSend: change }, () => 'ok').get('/early', { preSerialization: change }, () => ({})),
    })
    const ada = browser()
    expect([await ada(server, '/late'), codeOf(server.logs[0].err)]).toEqual([500, 'TOO_LATE'])
    expect([await ada(server, '/early'), await ada(server)]).toEqual(['{}', ':late:'])
  })

  it('for the response is logged as an error', async () => {
    const { visit, idle, logs } = await loggedIn({
      routes: (app) => app.get('/late', { onResponse: change }, () => 'ok'),
    })
    await visit('/late')
    await idle()
    expect(logs.map(({ level, msg }) => [level, msg])).toEqual([
      [50, expect.stringContaining('the state "cart" did not commit')],
    ])
  })
})
