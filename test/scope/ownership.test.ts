import { bind, decorate, injector, intercept, token } from 'fastify-scopes'
import { describe, expect, it, vi } from 'vitest'
import { boot, collectGarbage, recordingLogger, rejection, turns } from '../support/boot.js'

const [A, B, C] = ['A', 'B', 'C'].map((name) => token(name))
const disposable = () => ({ [Symbol.dispose]: vi.fn(), query() {} })

describe('an onDestroy that a binding states', () => {
  it.each([
    [
      'a factory',
      (destroy) => [
        bind(B)
          .toFactory([A], (a) => a)
          .onDestroy(destroy),
      ],
    ],
    [
      'a decorator',
      (destroy) => [
        bind(B).toAlias(A),
        decorate(B)
          .toFactory([B], (a) => a)
          .transient()
          .onDestroy(destroy),
      ],
    ],
  ])('runs once in each scope, although %s has passed on another’s object', async (_what, binds) => {
    const [client, destroy] = [disposable(), vi.fn()]
    const Filler = token('Filler')
    const container = await boot([
      bind(A)
        .toFactory([], () => client)
        .singleton(),
      bind(Filler).toFactory([], disposable),
      binds(destroy),
    ])
    for (const _job of [1, 2]) {
      await container.runInScope((scope) => {
        for (let round = 0; round < 40; round++) scope.resolve(Filler) && scope.resolve(B)
      })
    }
    expect([destroy.mock.calls.length, client[Symbol.dispose].mock.calls.length]).toEqual([2, 0])
  })
})

it('external() keeps a value from being disposed, also by a binding that digs it out', async () => {
  const [db, release] = [disposable(), vi.fn()]
  class Foreign {
    [Symbol.dispose] = db[Symbol.dispose]
  }
  const container = await boot([
    bind(A)
      .toFactory([], () => db)
      .external(),
    bind(B)
      .toFactory([A], (a) => ({ a }))
      .external()
      .onDestroy(release),
    bind(C).toFactory([B], ({ a }) => a),
    bind(Foreign).external(),
  ])
  await container.runInScope((scope) => [scope.resolve(C), scope.resolve(Foreign)])
  expect([container.resolve(A), db[Symbol.dispose].mock.calls.length, release.mock.calls.length]).toEqual([db, 0, 1])
})

it('interception does not change who disposes an instance', async () => {
  const pool = disposable()
  const container = await boot([
    bind(A)
      .toFactory([], () => pool)
      .singleton(),
    bind(B).toFactory([A], (a) => ({ a, get() {} })),
    bind(C).toFactory([B], ({ a }) => a),
    intercept(
      () => true,
      [],
      (call) => call.proceed(),
    ),
  ])
  await container.runInScope((scope) => scope.resolve(C))
  expect(pool[Symbol.dispose]).not.toHaveBeenCalled()
})

describe('a construction that fails', () => {
  it.each([
    ['a constructor', (binding) => binding.toFactory([B, C], () => JSON.parse('{'))],
    ['an asynchronous factory', (binding) => binding.toAsyncFactory([B, C], async () => JSON.parse('{'))],
    ['an onCreateAsync', (binding) => binding.toFactory([B, C], () => 1).onCreateAsync(async () => JSON.parse('{'))],
  ])('in %s disposes its transients at once, and not what is shared', async (_where, finish) => {
    const [Top, open] = [token('Top'), []]
    const socket = bind(A)
      .toAsyncFactory([], async () => ({ id: open.push('socket') }))
      .onDestroy(() => open.pop())
    const container = await boot([
      socket,
      bind(B).toFactory([A, A], () => 1),
      bind(C)
        .toFactory([A], () => 1)
        .lazySingleton(),
      finish(bind(Top)).lazySingleton(),
    ])
    for (let attempt = 0; attempt < 20; attempt++) await rejection(container.resolveAsync(Top))
    await turns()
    expect(open).toEqual(['socket'])
  })

  it('reaches transients beyond those that are written in line', async () => {
    let open = 0
    const keys = Array.from({ length: 250 }, (_, index) => token(`K${index}`))
    const chain = keys.map((key, index) =>
      bind(key)
        .toFactory(keys.slice(index + 1, index + 2), () => ++open)
        .onDestroy(() => open--),
    )
    const scope = (await boot([chain, bind(A).toFactory([keys[0]], () => JSON.parse('{'))])).createScope()
    expect(() => scope.resolve(A)).toThrow(SyntaxError)
    expect(open).toBe(0)
  })
})

it('commits 50,000 instances, synchronous and not', async () => {
  let commits = 0
  const container = await boot([
    bind(A)
      .toFactory([], () => ({}))
      .transient()
      .onCommit(() => (++commits % 2 ? undefined : Promise.resolve())),
  ])
  await container.runInScope((scope) => {
    for (let count = 0; count < 50_000; count++) scope.resolve(A)
  })
  expect(commits).toBe(50_000)
})

it('disposes the parts of 10,000 failed constructions among 50,000 instances, each once', async () => {
  const [Part, Broken] = [token('Part'), token('Broken')]
  const disposed = new Set()
  let count = 0
  const part = () => ({
    [Symbol.dispose]() {
      count++
      disposed.add(this)
    },
  })
  const broken = () => {
    throw 'broken'
  }
  const container = await boot([bind(Part).toFactory([], part), bind(Broken).toFactory([Part], broken)])
  await container.runInScope(async (scope) => {
    for (let index = 0; index < 50_000; index++) await scope.resolveAsync(index % 5 ? Part : Broken).catch(() => {})
    await turns(1)
    expect(count).toBe(10_000)
  })
  expect([count, disposed.size]).toEqual([50_000, 50_000])
})

it('injector keeps none of the objects that it has filled', async () => {
  class Row {}
  const container = await boot([
    bind(A).toValue(1),
    bind(Row)
      .property('a', A)
      .onDestroy(() => {}),
  ])
  const scope = container.createScope()
  const reference = new WeakRef(scope.resolve(injector(Row))(new Row()))
  await collectGarbage()
  expect(reference.deref()).toBeUndefined()
  await scope.dispose()
})

it('resolve never gives a build that is still waiting', async () => {
  const container = await boot([
    bind(A)
      .toAsyncFactory([], async () => 1)
      .perResolution(),
    bind(B)
      .toFactory([A], (a) => a)
      .perScope(),
    bind(C)
      .toFactory([B, A], (...deps) => deps)
      .perRequest(),
  ])
  const scope = container.createScope()
  await scope.resolveAsync(B)
  expect(() => scope.resolve(C)).toThrow('not ready yet')
})

describe('a job', () => {
  it('that calls fail() gives its result, rolls back, and tells the disposer why', async () => {
    const [events, reason] = [[], new Error('refused')]
    const binding = bind(A)
      .toFactory([], () => 1)
      .perRequest()
      .onCommit(expect.unreachable)
      .onRollback((_a, why) => events.push(why))
      .onDestroy((_a, outcome) => events.push(outcome))
    expect(
      await (await boot([binding])).runInScope((scope) => scope.resolve(A) && (scope.fail(reason) ?? 'result')),
    ).toBe('result')
    expect(events).toEqual([reason, { committed: false, aborted: false, error: reason }])
  })

  it('waits for its afterCommit, and logs what its background work leaves uncommitted', async () => {
    const { logger, entries } = recordingLogger()
    const container = await boot(
      [
        bind(A)
          .toFactory([], () => 1)
          .perRequest()
          .onCommit(() => {}),
      ],
      { logger },
    )
    await container.runInScope((scope) => scope.afterCommit(async () => (await turns()) ?? scope.resolve(A)))
    expect(entries.map(({ message }) => message)).toEqual([
      expect.stringContaining('A job succeeded, but A did not commit'),
    ])
  })
})
