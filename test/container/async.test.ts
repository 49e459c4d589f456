import { bind, token } from 'fastify-scopes'
import { describe, expect, it, vi } from 'vitest'
import { boot, failureCode, gate, rejection, turns } from '../support/boot.js'

const [A, B] = ['A', 'B'].map((name) => token(name))
const holder = bind(B).toFactory([A], (a) => ({ a }))

describe('an asynchronous factory', () => {
  it.each(['lazySingleton', 'weakSingleton', 'perRequest', 'perScope'])(
    'runs once for overlapping resolves of a %s, and again after failing',
    async (lifetime) => {
      const error = new Error('down')
      const make = vi
        .fn()
        .mockRejectedValueOnce(error)
        .mockImplementation(async () => ({}))
      const scope = (await boot([bind(A).toAsyncFactory([], make)[lifetime](), holder])).createScope()
      const failures = await Promise.allSettled([scope.resolveAsync(A), scope.resolveAsync(B)])
      expect(failures.map(({ reason }) => reason)).toEqual([error, error])
      const [a, b] = await Promise.all([scope.resolveAsync(A), scope.resolveAsync(B)])
      expect(b.a).toBe(a)
      expect(make).toHaveBeenCalledTimes(2)
    },
  )

  it('makes resolve throw, and start nothing, until it has finished', async () => {
    const made = gate()
    const make = vi.fn(() => made)
    const scope = (await boot([bind(A).toAsyncFactory([], make).perRequest(), holder])).createScope()
    expect(await rejection(() => scope.resolve(B))).toMatchObject({
      path: ['B', 'A'],
      message: expect.stringContaining('resolveAsync'),
    })
    expect(make).not.toHaveBeenCalled()
    const pending = scope.resolveAsync(A)
    expect(await failureCode(() => scope.resolve(B))).toBe('ASYNC')
    made.open(1)
    await pending
    expect(scope.resolve(B)).toEqual({ a: 1 })
  })

  it('of a singleton has finished at boot, onCreateAsync included', async () => {
    const connect = async (a) => Object.assign(a, { connected: (await turns()) ?? true })
    const container = await boot([
      holder.singleton(),
      bind(A)
        .toAsyncFactory([], async () => ({}))
        .onCreateAsync(connect)
        .singleton(),
    ])
    expect(container.resolve(B)).toEqual({ a: { connected: true } })
  })

  it('has its instance disposed if that arrives after the scope ended', async () => {
    const [made, disposed] = [gate(), gate()]
    const scope = (
      await boot([
        bind(A)
          .toAsyncFactory([], () => made)
          .perRequest()
          .onDestroy(disposed.open),
        holder.onCreate(expect.unreachable),
      ])
    ).createScope()
    const pending = failureCode(scope.resolveAsync(B))
    await scope.dispose()
    made.open('late')
    expect([await disposed, await pending]).toEqual(['late', 'ENDED'])
  })

  it('that fails at boot has the singletons before it disposed, newest first', async () => {
    const disposed = []
    const error = new Error('no database')
    const single = (name) =>
      bind(token(name))
        .toFactory([], () => name)
        .singleton()
        .onDestroy((one) => disposed.push(one))
    const failing = bind(A)
      .toAsyncFactory([], () => Promise.reject(error))
      .singleton()
    expect(await rejection(boot([single('first'), single('second'), failing, single('never')]))).toBe(error)
    expect(disposed).toEqual(['second', 'first'])
  })
})
