import Fastify from 'fastify'
import {
  APP,
  bind,
  bindAll,
  current,
  currentAsync,
  defineModule,
  fastifyScopes,
  injected,
  injector,
  intercept,
  moduleHook,
  modulesIn,
  optional,
  owned,
  REQUEST,
  SCOPE,
  token,
} from 'fastify-scopes'
import { bindTransaction, Transaction } from 'fastify-scopes/postgres'
import { describe, expect, it, vi } from 'vitest'
import { boot, gate, moduleOf, recordingLogger, rejection, turns } from '../support/boot.js'
import { faultsOf, matching, newWarnings, served } from '../support/wiring.js'

const A = token('A')
const B = token('B')
class Db {
  connect() {
    return Promise.resolve()
  }
  async open() {}
  fail() {
    return Promise.reject(new Error('cold'))
  }
}
const db = bind(Db).singleton()

describe('a promise that nothing awaits', () => {
  const query = { then: vi.fn(), catch: vi.fn() }

  it.each([
    ['onCreate', db.onCreate((one) => one.connect()), /the .onCreate\(\) of Db.*onCreateAsync/s],
    ['onCreate, of another library', db.onCreate(() => query), /the .onCreate\(\) of Db/],
    ['a method', db.method('connect', []), /injection method connect of Db/],
    ['an async method', db.method('open', []), /injection method open of Db/],
    ['an async method that boot does not call', db.method('open', []).perRequest(), /injection method open/],
    ['toFactory', db.toFactory([], () => Promise.resolve()), /toAsyncFactory.*external/s],
    [
      'a predicate',
      [
        db,
        intercept(
          async () => false,
          [],
          (call) => call.proceed(),
        ),
      ],
      /predicate of intercept/,
    ],
  ])('from %s is a warning', async (_what, binds, message) => {
    expect(await newWarnings(moduleOf([binds]))).toEqual(matching(message))
    expect(query.then).not.toHaveBeenCalled()
  })

  it.each([
    ['nothing', db.onCreate((one) => void one.connect())],
    ['Fastify’s instance', db.onCreate(() => Fastify())],
    ['a query builder as the instance', db.toFactory([], () => query).onCreate((one) => one)],
    ['an external promise', db.toFactory([], () => Promise.resolve()).external()],
  ])('is not suspected for %s', async (_what, binding) => {
    expect(await newWarnings(moduleOf([binding]))).toEqual([])
  })

  it('stops a strict boot before any module starts, and what was made is disposed', async () => {
    const [start, destroy] = [vi.fn(), vi.fn()]
    const module = moduleOf([db.method('connect', []).onDestroy(destroy)], { onStart: moduleHook([], start) })
    await rejection(boot(module, { strict: '0.3' }))
    expect({ started: start.mock.calls.length, destroyed: destroy.mock.calls.length }).toEqual({
      started: 0,
      destroyed: 1,
    })
  })

  it.each([
    ['onCreate', bind(Db).onCreate((one) => one.fail()), (scope) => void scope.resolve(Db)],
    ['a method', bind(Db).method('fail', []), (scope) => void scope.resolve(Db)],
    ['toFactory', bind(Db).toFactory([], () => new Db().fail()), (scope) => void scope.resolve(Db)],
    ['an injector', bind(Db).method('fail', []), (scope) => void scope.resolve(injector(Db))(new Db())],
  ])('from %s after boot is warned of once, and each rejection is logged', async (_what, binding, use) => {
    const { logger, entries } = recordingLogger()
    const container = await boot([binding], { logger, strict: '0.3' })
    await container.runInScope(use)
    await container.runInScope(use)
    await turns()
    expect(entries.map(({ level, err }) => err?.message ?? level)).toEqual(['warn', 'cold', 'cold'])
    expect(entries[0].message).not.toContain('undefined')
  })

  it('is refused by modulesIn, bindAll and binds', () => {
    const folder = Promise.resolve([{ Db }])
    for (const take of [modulesIn, bindAll]) {
      for (const given of [folder, [{}, folder]]) expect(() => take(given)).toThrow(/awaited first/)
    }
    expect(() => bindAll({ Db }, { where: async () => false })).toThrow(/synchronous/)
    expect(faultsOf(moduleOf([folder]))).toEqual(matching(/Found a promise as entry 1.*Await it/s))
  })
})

it('a singleton whose factory gave undefined is a warning, and null is not', async () => {
  const setup = (app) => void app.decorate('db', {})
  const warningsFor = (binding) => newWarnings(moduleOf([binding.singleton()], { setup }))
  expect(await warningsFor(bind(A).toFactory([APP], (app) => app.db))).toEqual(matching(/A gave undefined.*setup/s))
  expect(await warningsFor(bind(A).toAsyncFactory([], async () => {}))).toEqual(matching(/A gave undefined/))
  expect(await warningsFor(bind(A).toFactory([APP], (app) => app.db ?? null))).toEqual([])
  expect(
    await warningsFor(
      bind(A)
        .toValue(undefined)
        .onCreate(() => {}),
    ),
  ).toEqual([])
})

it('two modules of one name that commit one key are a warning', async () => {
  const database = (name) =>
    defineModule({
      name,
      binds: [
        bind(Db)
          .perRequest()
          .onCommit(() => {}),
      ],
    })
  const rootOf = (...imports) => moduleOf([], { imports })
  expect(await newWarnings(rootOf(database('db'), database('db')))).toEqual(matching(/Two modules are named db/))
  expect(await newWarnings(rootOf(database('orders'), database('reports')))).toEqual([])
})

it('that warning names a transaction by its public key', async () => {
  const Pool = token('Pool')
  const binds = () => [bind(Pool).toValue({ connect() {}, on() {} }), bindTransaction(Transaction, Pool)]
  const imports = [1, 2].map(() => defineModule({ name: 'db', binds: binds(), exports: [Transaction] }))
  expect(await newWarnings(moduleOf([], { imports }))).toEqual(matching(/each binds Transaction, so/))
})

describe('a slow singleton hides no failure', () => {
  const failing = (key, message) =>
    bind(key)
      .toAsyncFactory([], () => Promise.reject(new Error(message)))
      .singleton()

  it('from the error of a boot that times out', async () => {
    const slow = bind(A).toAsyncFactory([], gate).singleton()
    const app = Fastify({ pluginTimeout: 1000 })
    app.register(fastifyScopes, { module: moduleOf([slow, failing(B, 'wrong password')]), startConcurrency: 2 })
    expect((await rejection(app.ready())).message).toBe('wrong password')
  })

  it('from the log while boot waits for it, and nor does another failure', async () => {
    const { logger, entries } = recordingLogger()
    const search = gate()
    const binds = [
      bind(A)
        .toAsyncFactory([], () => search)
        .singleton(),
      failing(B, 'wrong password'),
    ]
    const booting = rejection(boot(binds, { logger, startConcurrency: 2 }))
    await turns()
    expect(entries.map(({ err }) => err.message)).toEqual(['wrong password'])
    search.fail(new Error('no index'))
    expect((await booting).message).toBe('wrong password')
    expect(entries.map(({ err }) => err.message)).toEqual(['wrong password', 'no index'])
  })
})

describe('a module’s hook', () => {
  it('has a SCOPE that sees its own module first, and then the root', async () => {
    const seen = []
    const hook = moduleHook([SCOPE], (scope) => seen.push([scope.resolve(A), scope.resolve(B)]))
    const inner = defineModule({ name: 'inner', binds: [bind(A).toValue('own')], onStart: hook, onStop: hook })
    await (await boot(moduleOf([bind(A).toValue('root'), bind(B).toValue('root')], { imports: [inner] }))).dispose()
    expect(seen).toEqual([
      ['own', 'root'],
      ['own', 'root'],
    ])
  })

  it('is given advice that works there when its scope is used late', async () => {
    let open
    await boot(
      moduleOf([bind(Db)], {
        onStart: moduleHook([owned(Db)], (fn) => {
          open = fn
        }),
      }),
    )
    expect(open).toThrow(/onStart of app.*singleton/s)
    expect(open).not.toThrow(/waitUntil/)
  })
})

it('current(optional(X)) gives undefined outside a scope, and after it', async () => {
  const url = bind(A).toFactory([current(optional(REQUEST))], (request) => () => request()?.url)
  const requestEnded = gate()
  let late
  const handler = injected([A], (read) => {
    late = requestEnded.then(read)
    return read()
  })
  const app = await served(moduleOf([url.singleton(), bind(Db).perRequest()]), {
    setup: (app) => app.get('/x', handler),
  })
  const during = (await app.inject('/x')).body
  await app.container.idle()
  requestEnded.open()
  const read = app.container.resolve(A)
  expect({ during, after: await late, outside: read(), inJob: await app.container.runInScope(read) }).toEqual({
    during: '/x',
  })
  await expect(app.container.resolve(currentAsync(optional(Db)))()).resolves.toBeUndefined()
  expect(app.container.resolve(current(Db))).toThrow(/outside any scope/)
})
