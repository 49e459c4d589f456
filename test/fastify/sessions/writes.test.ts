// Sessions lose no write and undo no logout.
import { readFileSync } from 'node:fs'
import secureSession from '@fastify/secure-session'
import { bind, defineScope, injected, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { codeOf, gate, turns } from '../../support/boot.js'
import { GET, pause } from '../../support/http.js'
import { refusing, serveLedger, Work } from '../../support/ledger.js'
import { browser, remoteStore, sessions } from '../../support/sessions.js'

const [Cart, Wishes] = [token('Cart'), token('Wishes')]
const list = (key, name, concurrent) =>
  bind(key)
    .toFactory([], () => [])
    .perSession()
    .persist({
      name,
      version: 1,
      concurrent,
      save: (items) => items,
      load: (items, stored) => items.splice(0, items.length, ...stored),
    })

/** A request for `/add/slow` stops at `stop` once it has made its change. */
async function shop({ store, concurrent, rolling = false, routes, stop = pause(), session, before, ...more } = {}) {
  const adding = (key) =>
    injected([key, Work], async (items, work, { params: { item } }) => {
      items.push(item)
      work.write(item)
      await (item === 'slow' ? stop.wait() : turns(1))
      if (item === 'refused') refusing(work)
      return item === 'thrown' ? Promise.reject(new Error('no')) : 'added'
    })
  const server = await serveLedger({
    before: before ?? sessions({ store, rolling }),
    binds: [list(Cart, 'cart', concurrent), list(Wishes, 'wishes', concurrent)],
    options: { session },
    routes: (app) => {
      app.get(
        '/',
        injected([Cart, Wishes], (cart, wishes, { session }) => `${session.get('user') ?? ''}:${cart}:${wishes}`),
      )
      app.get('/add/:item', adding(Cart)).get('/wish/:item', adding(Wishes))
      app.get(
        '/login/:user',
        async ({ session, params }) =>
          session.set('user', params.user) ?? (await (params.user === 'slow' ? stop.wait() : undefined)) ?? 'in',
      )
      app.get('/logout', async ({ session }) => (await session.destroy()) ?? 'out')
      app.get('/renew', async ({ session }) => (await session.regenerate()) ?? 'new')
      app.get('/idle', async () => (await stop.wait()) ?? 'idle')
      routes?.(app)
    },
    ...more,
  })
  return { ...server, stop }
}

async function loggedIn(options) {
  const [server, ada] = [await shop(options), browser()]
  await ada(server, '/login/ada')
  const visit = (path) => ada(server, path)
  /** Starts a slow request, does `meanwhile`, and gives the answer to the slow one. */
  const during = async (path, meanwhile) => {
    const slow = browser({ ...ada.jar })(server, path)
    await server.stop.reached
    await meanwhile()
    server.stop.resume()
    return slow
  }
  return { ...server, ada, visit, during }
}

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

describe('with turns,', () => {
  const queued = (options) => loggedIn({ store: remoteStore(), concurrent: 'queue', ...options })
  const many = (count, act) => Promise.all(Array.from({ length: count }, (_, index) => act(index)))
  const count = (text) => text.split(/[:,]/).filter((item) => /^\d+$/.test(item)).length

  it('no write is lost, whatever fails beside it, and two services do not deadlock', async () => {
    const both = (keys) =>
      injected(keys, async (first, second, { params }) => first.push(params.item) && second.push(params.item))
    const { visit } = await queued({
      routes: (app) => app.get('/a/:item', both([Cart, Wishes])).get('/b/:item', both([Wishes, Cart])),
    })
    await many(40, (index) => visit([`/a/${index}`, `/b/${index}`, '/add/thrown', '/add/refused'][index % 4]))
    const text = await visit('/')
    expect([count(text), /thrown|refused/.test(text)]).toEqual([40, false])
  })

  it('parallel units of work lose none either', async () => {
    const handler = ({ scope }) =>
      many(5, (index) => scope.runInScope(async (unit) => (await unit.resolveAsync(Cart)).push(index)))
    const { visit } = await queued({ routes: (app) => app.get('/batch', handler) })
    await visit('/batch')
    expect(await visit('/')).toBe('ada:0,1,2,3,4:')
  })

  it('a request that does not use the service does not wait', async () => {
    const { during, visit } = await queued()
    await during('/add/slow', async () => expect(await visit('/login/bob')).toBe('in'))
    expect(await visit('/')).toBe('bob:slow:')
  })

  it('a wait is bounded in time', async () => {
    const { during, visit } = await queued({ session: { maxWait: 20 } })
    await during('/add/slow', async () => expect(await visit('/add/tea')).toBe(503))
    expect(await visit('/')).toBe('ada:slow:')
  })

  it('and in length', async () => {
    const { during, visit } = await queued({ session: { maxWaiting: 2 } })
    let waiting
    await during('/add/slow', async () => {
      waiting = [1, 2, 3].map((item) => visit(`/add/${item}`))
      expect(await Promise.race(waiting)).toBe(503)
    })
    expect((await Promise.all(waiting)).sort()).toEqual([503, 'added', 'added'])
  })

  it.each([
    ['another has written', '/add/tea', 'ada:tea:', ['tea']],
    ['no other has', '/', 'ada:slow:', ['slow']],
  ])('a request whose client leaves gives up its turn, and then %s', async (_what, path, expected, stored) => {
    const server = await queued()
    const client = await server.send(GET('/add/slow').replace('host:', `cookie: ${server.ada.jar.cookie}\r\nhost:`))
    await server.stop.reached
    await client.leave()
    await server.visit(path)
    server.stop.resume()
    await server.idle()
    expect([await server.visit('/'), server.stored]).toEqual([expected, stored])
  })

  it('two machines take turns by the user’s lock, which saves and destroys take too, under names that hide the id', async () => {
    const [held, names] = [new Map(), new Set()]
    const lock = async (name) => {
      names.add(name)
      while (held.has(name)) await held.get(name)
      const released = gate()
      held.set(name, released)
      return () => held.delete(name) && released.open()
    }
    const store = remoteStore()
    const one = await queued({ store, session: { lock } })
    const two = await shop({ store: remoteStore(store.rows), concurrent: 'queue', session: { lock } })
    await many(30, (index) => one.ada(index % 2 ? one : two, `/add/${index}`))
    expect(count(await one.visit('/'))).toBe(30)
    expect([...names].sort()).toEqual([
      expect.stringMatching(/^turn:[\da-f]{64}$/),
      expect.stringMatching(/^write:[\da-f]{64}$/),
    ])
    await many(20, (index) => one.ada(index % 2 ? one : two, index === 9 ? '/logout' : `/login/${index}`))
    await Promise.all([one.idle(), two.idle()])
    expect([...store.rows.values()].filter((row) => row.includes('cart'))).toEqual([])
  })

  it('a lock that fails is a 503', async () => {
    const { visit } = await queued({ session: { lock: () => Promise.reject(new Error('down')) } })
    expect([await visit('/add/tea'), await visit('/add/tea')]).toEqual([503, 503])
  })
})

describe('a session that version 0.1 has written', () => {
  const written = JSON.parse(readFileSync(new URL('fixtures/sessions-0.1.json', import.meta.url), 'utf8'))
  const within = defineScope('tenant', { key: () => 'acme' })

  it.each([
    ['plain', undefined, undefined],
    ['plain', 'queue', undefined],
    ['tenant', 'queue', { within }],
  ])('opens whole, and takes a change (%s, %s)', async (kind, concurrent, session) => {
    const { cookie, rows } = written[kind]
    const [server, ada] = [await shop({ store: remoteStore(new Map(rows)), concurrent, session }), browser({ cookie })]
    expect([await ada(server), await ada(server, '/add/mug'), await ada(server)]).toEqual([
      'ada:tea:kettle',
      'added',
      'ada:tea,mug:kettle',
    ])
  })
})
