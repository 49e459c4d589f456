// A session store behaves as it does without the plugin.
import { deserialize, serialize } from 'node:v8'
import { bind, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { gate, turns } from '../../support/boot.js'
import { pause, serve } from '../../support/http.js'
import { browser, remoteStore, sessions } from '../../support/sessions.js'
import { basketShop, inUnit, push } from './basket.js'

describe('a synchronous store', () => {
  it.each([
    ['that renews the session', undefined, () => {}],
    ['that changes it', undefined, (session) => session.set('refused', true)],
    ['under a shared lock', async () => () => {}, () => {}],
  ])(
    'lets a hook refuse without returning the reply, as passport does, in a request %s',
    async (_how, lock, change) => {
      let handled = 0
      const refuse = async ({ session }, reply) => {
        change(session)
        reply.code(401).send()
      }
      const shop = await basketShop({
        before: sessions({ rolling: true, saveUninitialized: true }),
        session: { lock },
        routes: (app) => app.get('/guarded', { preValidation: refuse }, () => ++handled),
      })
      const answers = [await shop.visit('/guarded'), await shop.visit('/guarded')]
      expect({ answers, handled }).toEqual({ answers: [401, 401], handled: 0 })
    },
  )

  it.each(['save', 'reload', 'regenerate', 'destroy'])('answers session.%s() at once', async (method) => {
    const { run, change } = await basketShop()
    await change(push('tea'))
    const answer = await run(({ session }) => {
      let when = 'later'
      session[method](() => {
        when = 'at once'
      })
      return when
    })
    expect(answer).toBe('at once')
  })

  it('that throws fails one request, and leaves the session unlocked', async () => {
    const rows = new Map()
    let isFull = false
    const store = {
      get: (id, done) => done(null, rows.get(id)),
      set(id, data, done) {
        if (isFull) throw new Error('disk full')
        done(void rows.set(id, data))
      },
      destroy: (id, done) => done(void rows.delete(id)),
    }
    const { change, read } = await basketShop({ store })
    await change(push('a'))
    isFull = true
    const refused = await change(push('b'))
    isFull = false
    await change(push('c'))
    expect({ refused, items: (await read()).items }).toEqual({ refused: 500, items: ['a', 'c'] })
  })
})

describe('a store that calls its own methods', () => {
  class Store {
    #rows = remoteStore()
    get size() {
      return this.#rows.rows.size
    }
    get(id, done) {
      this.#rows.get(id, done)
    }
    set(id, data, done) {
      this.#rows.set(id, data, done)
    }
    destroy(id, done) {
      this.#rows.destroy(id, done)
    }
  }
  class Replacing extends Store {
    set(id, data, done) {
      this.get(id, () => this.destroy(id, () => super.set(id, data, done)))
    }
  }
  class Sliding extends Store {
    get(id, done) {
      super.get(id, (error, data) => (data ? this.set(id, data, () => done(error, data)) : done(error)))
    }
  }
  class Retrying extends Store {
    #attempts = 0
    set(id, data, done) {
      if (this.#attempts++ % 2) super.set(id, data, done)
      else setImmediate(() => this.set(id, data, done))
    }
  }
  class Marking extends Store {
    destroy(id, done) {
      this.get(id, (_error, data) => this.set(id, { ...data, ended: true }, () => super.destroy(id, done)))
    }
  }
  const expiring = (wait) =>
    new (class extends Store {
      set(id, data, done) {
        wait(() => (data.cookie.maxAge <= 0 ? this.destroy(id, (error) => done(error)) : super.set(id, data, done)))
      }
    })()

  it.each([Replacing, Sliding, Retrying, Marking])('saves and destroys: $name', async (Kind) => {
    const store = new Kind()
    const { change, run, read } = await basketShop({ store })
    const answers = [
      await change(push('a')),
      await change(push('b')),
      await run(({ scope }) => inUnit(scope, push('c'))),
    ]
    const { items } = await read()
    answers.push(await run(({ session }) => session.destroy()))
    expect({ answers, items, size: store.size }).toEqual({
      answers: ['ok', 'ok', 'ok', 'ok'],
      items: ['a', 'b', 'c'],
      size: 0,
    })
  })

  it.each([
    ['at once, as connect-redis does', (act) => act()],
    ['later', setImmediate],
  ])('drops a session whose cookie has expired %s', async (_when, wait) => {
    const store = expiring(wait)
    const { change, run } = await basketShop({ store, cookie: { secure: false, maxAge: 60_000 } })
    await change(push('a'))
    const answer = await run(({ session }) => {
      session.set('leaving', true)
      session.cookie.maxAge = 0
    })
    expect({ answer, size: store.size }).toEqual({ answer: 'ok', size: 0 })
  })

  it.each([
    ['keeps a live service when it replaces the session', () => new Replacing(), 60_000, []],
    ['ends a live service when it drops the session', () => expiring(setImmediate), 0, ['ended']],
  ])('%s', async (_what, makeStore, maxAge, expected) => {
    const [Live, events] = [token('Live'), []]
    const server = await serve({
      before: sessions({ store: makeStore(), rolling: true, cookie: { secure: false, maxAge: 60_000 } }),
      binds: [
        bind(Live)
          .toFactory([], () => ({}))
          .perSession()
          .onDestroy(() => events.push('ended')),
      ],
      routes: (app) =>
        app.get('/:maxAge', ({ scope, session, params }) => {
          session.cookie.maxAge = Number(params.maxAge)
          return scope.resolve(Live)
        }),
    })
    const ada = browser()
    await ada(server, '/60000')
    await ada(server, `/${maxAge}`)
    await server.app.container.idle()
    expect(events).toEqual(expected)
  })
})

it.each([
  ['session.destroy()', ({ session }) => session.destroy()],
  ['session.regenerate()', ({ session }) => session.regenerate()],
  [
    'the store’s destroy()',
    ({ session, sessionStore }) => new Promise((done) => sessionStore.destroy(session.sessionId, done)),
  ],
])('%s holds against a write that the store is slow to make', async (_what, end) => {
  const [store, stop, asked] = [remoteStore(), pause(), gate()]
  const { set } = store
  store.set = async (id, data, done) => {
    if (data.fastifyScopes?.basket.state.items.includes('slow')) await stop.wait()
    set(id, data, done)
  }
  const { change, run } = await basketShop({ store })
  await change(push('a'))
  const [id] = store.rows.keys()
  const slow = change(push('slow'))
  await stop.reached
  const ending = run((request) => asked.open() ?? end(request))
  await asked
  await turns()
  stop.resume()
  await Promise.all([slow, ending])
  expect(store.rows.has(id)).toBe(false)
})

describe.each([
  ['in memory', () => undefined],
  ['remote', remoteStore],
])('a store that is %s', (_kind, makeStore) => {
  const names = [
    'options',
    'touch',
    'reload',
    'destroy',
    'regenerate',
    'get',
    'set',
    'constructor',
    'toString',
    'id',
    '',
  ]

  it.each(names)('keeps a field named %j through later saves', async (name) => {
    const { run, change, read } = await basketShop({ store: makeStore() })
    await change(push('a'))
    await run(({ session }) => void Object.assign(session, { [name]: { challenge: 'c' } }))
    await change(push('b'))
    await run(({ scope }) => inUnit(scope, push('c')))
    const field = await run(({ session }) => JSON.stringify(session[name]))
    expect({ field, items: (await read()).items }).toEqual({ field: '{"challenge":"c"}', items: ['a', 'b', 'c'] })
  })

  it('keeps a field that is set while a unit’s change is being written', async () => {
    const { run, change } = await basketShop({ store: makeStore() })
    await change(push('a'))
    await run(async ({ scope, session }) => {
      let isWriting = true
      const unit = inUnit(scope, push('b')).finally(() => {
        isWriting = false
      })
      for (let step = 0; isWriting; step++) {
        Object.assign(session, { [`step ${step}`]: true, steps: step + 1 })
        await turns(1)
      }
      await unit
    })
    const missing = await run(({ session }) => ({
      steps: Array.from({ length: session.steps }, (_, step) => step).filter((step) => !session.get(`step ${step}`)),
    }))
    expect(missing).toBe('{"steps":[]}')
  })
})

it('a store with a serializer of its own keeps a change inside a set', async () => {
  const rows = new Map()
  const store = {
    get: (id, done) => done(null, rows.has(id) ? deserialize(rows.get(id)) : null),
    set: (id, data, done) => done(void rows.set(id, serialize({ ...data, cookie: data.cookie.toJSON() }))),
    destroy: (id, done) => done(void rows.delete(id)),
  }
  const { run } = await basketShop({ before: sessions({ store, rolling: true }) })
  await run(({ session }) => session.set('roles', new Set(['reader'])))
  await run(({ session }) => void session.roles.add('writer'))
  expect(await run(({ session }) => [...session.roles].join())).toBe('reader,writer')
})
