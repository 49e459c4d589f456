import { APP, bind, defineScope, fresh, LOGGER, optional, REQUEST, SIGNAL, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { boot, collectGarbage, failureCode, recordingLogger } from '../support/boot.js'

const [A, B, Pair] = ['A', 'B', 'Pair'].map((name) => token(name))
function counter(key = A, deps = []) {
  let count = 0
  return bind(key).toFactory(deps, () => ++count)
}
const pair = (first = A, second = A) => bind(Pair).toFactory([first, second], (...both) => both)

describe('instances', () => {
  it.each([
    [
      'transient',
      [
        [1, 2],
        [3, 4],
        [5, 6],
        [7, 8],
      ],
    ],
    [
      'perResolution',
      [
        [1, 1],
        [2, 2],
        [3, 3],
        [4, 4],
      ],
    ],
    [
      'perScope',
      [
        [1, 1],
        [1, 1],
        [2, 2],
        [3, 3],
      ],
    ],
    [
      'perRequest',
      [
        [1, 1],
        [1, 1],
        [1, 1],
        [2, 2],
      ],
    ],
    [
      'lazySingleton',
      [
        [1, 1],
        [1, 1],
        [1, 1],
        [1, 1],
      ],
    ],
    [
      'singleton',
      [
        [1, 1],
        [1, 1],
        [1, 1],
        [1, 1],
      ],
    ],
  ])('are shared as %s says: twice in a scope, in a nested one, in another', async (lifetime, expected) => {
    for (const slow of [(binding) => binding, (binding) => binding.onCreateAsync(async () => {})]) {
      const container = await boot([slow(counter())[lifetime](), pair()])
      const scope = container.createScope()
      const seen = []
      for (const one of [scope, scope, scope.createScope(), container.createScope()])
        seen.push(await one.resolveAsync(Pair))
      expect(seen).toEqual(expected)
    }
  })

  it('are made at boot for a singleton, and on first use for a lazy one', async () => {
    const made = []
    const container = await boot([
      counter(A)
        .singleton()
        .onCreate(() => made.push('A')),
      counter(B)
        .lazySingleton()
        .onCreate(() => made.push('B')),
    ])
    expect(made).toEqual(['A'])
    container.resolve(B)
    expect(made).toEqual(['A', 'B'])
  })

  // A thenable that is awaited by accident never lets the test finish.
  const thenable = () => ({ then() {} })
  it.each([undefined, null, 0, '', false, Object.freeze({}), thenable(), Promise.resolve(1)].map((one) => [one]))(
    'may be %o',
    async (instance) => {
      for (const lifetime of ['singleton', 'perRequest', 'perResolution']) {
        let count = 0
        const Slow = token('Slow')
        const container = await boot([
          bind(Slow).toAsyncFactory([], async () => 1),
          bind(A)
            .toFactory([Slow], () => count++ * 0 || instance)
            [lifetime](),
          pair(),
        ])
        const scope = container.createScope()
        const [first, second] = await scope.resolveAsync(Pair)
        expect([first === instance, second === instance, count]).toEqual([true, true, 1])
        expect((await scope.resolveAsync(A).then((got) => [got]))[0]).toBe(instance)
      }
    },
  )

  it('are the same through an alias, and new through fresh', async () => {
    const container = await boot([counter().singleton(), bind(B).toAlias(A), pair(fresh(B), B)])
    expect([container.resolve(Pair), container.resolve(Pair)]).toEqual([
      [2, 1],
      [3, 1],
    ])
  })

  it('are shared with a resolve that a factory makes, if per resolution, but never with a singleton', async () => {
    const Cache = token('Cache')
    const container = await boot([
      counter().perResolution(),
      bind(B).toFactory([A], (a) => [a, container.resolve(A)]),
      bind(Cache)
        .toFactory([A], (a) => a)
        .lazySingleton(),
      pair(B, Cache),
    ])
    expect(container.resolve(Pair)).toEqual([[1, 1], 2])
  })

  it('of a weak singleton last while something holds them', async () => {
    let count = 0
    const container = await boot([
      bind(A)
        .toFactory([], () => ({ id: ++count }))
        .weakSingleton(),
    ])
    const holder = [container.resolve(A)]
    await collectGarbage()
    expect(container.resolve(A).id).toBe(holder[0].id)
    holder.length = 0
    await collectGarbage()
    expect(container.resolve(A).id).toBe(2)
  })

  it('belong to the nearest scope of their kind', async () => {
    const Batch = defineScope('batch')
    const Step = defineScope('step', { within: Batch })
    const scope = (await boot([counter().per(Batch)])).createScope()
    const batch = scope.createScope(Batch)
    expect(
      [batch, batch.createScope(Step), batch.createScope(Batch), scope.createScope(Batch)].map((one) => one.resolve(A)),
    ).toEqual([1, 1, 2, 3])
    expect(await failureCode(() => scope.resolve(A))).toBe('NO_SCOPE')
    expect(await failureCode(() => scope.createScope(Step))).toBe('NO_SCOPE')
  })
})

describe('the container refuses', () => {
  it('a scoped service, and what depends on one', async () => {
    const container = await boot([counter().perRequest(), pair()])
    for (const key of [A, Pair, REQUEST, SIGNAL])
      expect(await failureCode(() => container.resolve(key))).toBe('NO_SCOPE')
    await expect(container.resolveAsync(Pair)).rejects.toMatchObject({ path: ['Pair', 'A'] })
  })

  it('a disposable transient, disposing one that it could not foresee', async () => {
    let disposed = 0
    const container = await boot([
      counter(A).onDestroy(expect.unreachable),
      bind(B).toFactory([], () => ({ [Symbol.dispose]: () => disposed++ })),
    ])
    expect([
      await failureCode(() => container.resolve(A)),
      await failureCode(() => container.resolve(B)),
      disposed,
    ]).toEqual(['NO_SCOPE', 'NO_SCOPE', 1])
  })

  it('everything once it, or the scope, has ended', async () => {
    const container = await boot([counter().singleton(), bind(B).supplied()])
    const scope = container.createScope()
    await scope.dispose()
    const uses = [
      () => scope.resolve(A),
      () => scope.resolveAsync(A),
      () => scope.supply(B, 1),
      () => scope.createScope(),
      () => scope.waitUntil(Promise.resolve()),
    ]
    for (const use of uses) expect(await failureCode(use)).toBe('ENDED')
    await container.dispose()
    for (const use of [() => container.resolve(A), () => container.createScope(), () => container.runInScope(() => 1)])
      expect(await failureCode(use)).toBe('ENDED')
  })
})

describe('a supplied key', () => {
  it('is what the nearest scope was given', async () => {
    const container = await boot([bind(A).supplied(), counter(B)])
    const scope = container.createScope()
    expect([await failureCode(() => scope.resolve(A)), scope.resolve(optional(A))]).toEqual(['NOT_SUPPLIED', undefined])
    scope.supply(A, 1)
    const nested = scope.createScope()
    expect(nested.resolve(A)).toBe(1)
    nested.supply(A, undefined)
    expect([nested.resolve(A), scope.resolve(A)]).toEqual([undefined, 1])
    expect(await failureCode(() => scope.supply(A, 2))).toBe('INVALID_SUPPLY')
    expect(await failureCode(() => scope.supply(B, 2))).toBe('INVALID_SUPPLY')
  })

  it('may be REQUEST in a job, where the other built-in keys work as far as they can', async () => {
    const { logger } = recordingLogger()
    const scope = (await boot([], { logger })).createScope()
    expect([await failureCode(() => scope.resolve(REQUEST)), await failureCode(() => scope.resolve(APP))]).toEqual([
      'NOT_SUPPLIED',
      'NOT_SUPPLIED',
    ])
    scope.supply(REQUEST, 'fake')
    expect([scope.resolve(REQUEST), scope.resolve(LOGGER), scope.resolve(SIGNAL).aborted]).toEqual([
      'fake',
      logger,
      false,
    ])
  })
})
