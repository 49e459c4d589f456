import { bind, keyed, SIGNAL, token, value } from 'fastify-scopes'
import { describe, expect, it, vi } from 'vitest'
import { boot, collectGarbage, failureCode, gate, recordingLogger, rejection, turns } from '../support/boot.js'

const [A, B, C] = ['A', 'B', 'C'].map((name) => token(name))
const simple = (key, ...deps) => bind(key).toFactory(deps, () => ({ name: key.name }))
const disposable = () => ({ [Symbol.dispose]: vi.fn() })

describe('disposal', () => {
  it('goes newest first, awaits each, and takes nested scopes before their parent', async () => {
    const events = []
    const slowly = async ({ name }) =>
      events.push(`${name} begins`) && ((await turns(1)) ?? events.push(`${name} ends`))
    const scope = (
      await boot([simple(A).perRequest(), simple(B, A), simple(C, A).perScope()].map((one) => one.onDestroy(slowly)))
    ).createScope()
    scope.createScope().resolve(C)
    scope.resolve(B)
    await Promise.all([scope.dispose(), scope.dispose().then(() => events.push('second call returns'))])
    expect(events).toEqual(['C begins', 'C ends', 'B begins', 'B ends', 'A begins', 'A ends', 'second call returns'])
  })

  it('calls asyncDispose before dispose, and onDestroy in place of both', async () => {
    const calls = []
    class Both {
      async [Symbol.asyncDispose]() {
        calls.push('async')
      }
      [Symbol.dispose]() {
        calls.push('sync')
      }
    }
    class Field {
      [Symbol.dispose] = () => calls.push('field')
    }
    const container = await boot([
      bind(Both),
      bind(Field),
      bind(A)
        .toClass(Both)
        .onDestroy(() => calls.push('own'))
        .onDestroy(() => calls.push('own 2')),
    ])
    {
      await using scope = container.createScope()
      for (const key of [Both, Field, A]) scope.resolve(key)
    }
    expect(calls).toEqual(['own', 'own 2', 'field', 'async'])
  })

  it('of a transient falls to the owner of its consumer', async () => {
    const destroy = vi.fn()
    const container = await boot([simple(A).onDestroy(destroy), simple(B, A).lazySingleton()])
    await container.runInScope((scope) => scope.resolve(B))
    expect(destroy).not.toHaveBeenCalled()
    await container[Symbol.asyncDispose]()
    expect(destroy).toHaveBeenCalledOnce()
  })

  it.each([
    ['an alias', bind(B).toAlias(A)],
    [
      'a factory that passes it on',
      bind(B)
        .toFactory([A], (a) => a)
        .perRequest(),
    ],
    ['a factory that digs it out', bind(B).toAsyncFactory([C], async ({ a }) => a)],
  ])('happens once, by its owner, for an instance reached through %s', async (_how, second) => {
    for (const lifetime of ['singleton', 'perRequest']) {
      const instance = disposable()
      const Filler = token('Filler')
      const binds = [
        bind(A)
          .toFactory([], () => instance)
          [lifetime](),
        bind(C).toFactory([A], (a) => ({ a })),
        bind(Filler).toFactory([], disposable),
        second,
      ]
      const container = await boot(binds)
      await container.runInScope(async (scope) => {
        for (let round = 0; round < 40; round++) scope.resolve(Filler) && (await scope.resolveAsync(B))
      })
      expect(instance[Symbol.dispose]).toHaveBeenCalledTimes(lifetime === 'singleton' ? 0 : 1)
      await container.dispose()
      expect(instance[Symbol.dispose]).toHaveBeenCalledOnce()
    }
  })

  it('leaves a singleton alone that a transient hands to the container', async () => {
    const pool = disposable()
    const container = await boot([
      bind(A)
        .toFactory([], () => pool)
        .singleton(),
      bind(B).toFactory([A], (a) => ({ a })),
      bind(C).toFactory([B], ({ a }) => a),
    ])
    expect([container.resolve(C), pool[Symbol.dispose].mock.calls]).toEqual([pool, []])
  })

  it('leaves values, constants and supplied values alone, unless a value has onDestroy', async () => {
    const [given, bound, constant, destroy] = [disposable(), disposable(), disposable(), vi.fn()]
    const Passed = token('Passed')
    const passing = (dependency, name) =>
      bind(Passed)
        .toFactory([dependency], (got) => got)
        .named(name)
    const container = await boot([
      bind(A).supplied(),
      bind(B).toValue(bound),
      bind(C).toValue(1).onDestroy(destroy),
      passing(A, 'a'),
      passing(B, 'b'),
      passing(value(constant), 'c'),
    ])
    await container.runInScope((scope) => scope.supply(A, given) ?? [...scope.resolve(keyed(Passed))])
    await container.dispose()
    expect([given, bound, constant].map((one) => one[Symbol.dispose].mock.calls.length)).toEqual([0, 0, 0])
    expect(destroy).toHaveBeenCalledOnce()
  })

  it('goes on past disposers that throw, and reports them together, once', async () => {
    const [first, second, last] = [new Error('sync'), new Error('async'), vi.fn()]
    const fail = () => {
      throw first
    }
    const scope = (
      await boot([
        simple(A).onDestroy(last),
        simple(B, A).onDestroy(() => Promise.reject(second)),
        simple(C, B).onDestroy(fail),
      ])
    ).createScope()
    scope.resolve(C)
    expect(await rejection(scope.dispose())).toMatchObject({
      code: 'FST_SCOPES_DISPOSAL_FAILED',
      errors: [first, second],
      path: ['C', 'B'],
    })
    await scope.dispose()
    expect(last).toHaveBeenCalledOnce()
  })

  it('reaches an instance whose onCreate throws, which does not commit', async () => {
    const destroy = vi.fn()
    const container = await boot([
      simple(A)
        .onCreate(() => JSON.parse('{'))
        .onCommit(expect.unreachable)
        .onDestroy(destroy),
    ])
    await container.runInScope((scope) => expect(() => scope.resolve(A)).toThrow(SyntaxError))
    expect(destroy).toHaveBeenCalledOnce()
  })

  it('waits for waitUntil work, also of a nested scope', async () => {
    const [work, destroy] = [gate(), vi.fn()]
    const scope = (await boot([simple(A).onDestroy(destroy)])).createScope()
    const nested = scope.createScope()
    nested.waitUntil(work.then(() => nested.resolve(A)))
    const disposed = scope.dispose()
    await turns()
    work.open()
    await disposed
    expect(destroy).toHaveBeenCalledOnce()
  })

  it('lets go of the scope and its instances', async () => {
    const container = await boot([
      simple(A)
        .perRequest()
        .onDestroy(() => {}),
    ])
    const open = container.createScope()
    const references = await container.runInScope((scope) => [new WeakRef(scope), new WeakRef(scope.resolve(A))])
    await collectGarbage()
    expect([...references.map((one) => one.deref()), container.openScopes().total]).toEqual([undefined, undefined, 1])
    await open.dispose()
  })
})

describe('a job', () => {
  async function recording(onCommit = () => {}, options = {}) {
    const events = []
    const record = (binding) =>
      binding
        .perRequest()
        .onCommit(({ name }) => events.push(`commit ${name}`) && onCommit(name))
        .onDestroy(({ name }, outcome) => events.push({ name, ...outcome }))
    return { events, container: await boot([simple(A), simple(B, A)].map(record), options) }
  }
  const ended = (name, committed, error) => ({ name, committed, error, aborted: false })

  it('commits newest first, once, and gives its result', async () => {
    const { events, container } = await recording()
    expect(
      await container.runInScope(
        async (scope) => scope.resolve(B) && (await Promise.all([scope.commit(), scope.commit()])) && 7,
      ),
    ).toBe(7)
    expect(events).toEqual(['commit B', 'commit A', ended('B', true), ended('A', true)])
  })

  it('does not commit if it throws', async () => {
    const [{ events, container }, error] = [await recording(), new Error('no')]
    expect(await rejection(container.runInScope((scope) => scope.resolve(A) && Promise.reject(error)))).toBe(error)
    expect(events).toEqual([ended('A', false, error)])
  })

  it('stops at a commit that fails, and stays failed', async () => {
    const error = new Error('conflict')
    const { events, container } = await recording(() => Promise.reject(error))
    expect(
      await rejection(container.runInScope((scope) => scope.resolve(B) && scope.commit().catch(() => 'ignored'))),
    ).toBe(error)
    expect(events).toEqual(['commit B', ended('B', false, error), ended('A', false, error)])
  })

  it('cannot commit after it ended, and ends only after a commit in progress', async () => {
    const committing = gate()
    const { events, container } = await recording(() => committing)
    const [late, slow] = [container.createScope(), container.createScope()]
    late.resolve(A)
    await late.dispose()
    expect(await failureCode(late.commit())).toBe('ENDED')
    slow.resolve(A)
    const both = Promise.all([slow.commit(), slow.dispose()])
    await turns()
    committing.open()
    await both
    expect(events.slice(1)).toEqual(['commit A', ended('A', true)])
  })

  it('keeps its own error when a disposer fails too, and logs the other', async () => {
    const { logger, entries } = recordingLogger()
    const container = await boot([simple(A).onDestroy(() => Promise.reject(new Error('disposer')))], { logger })
    await expect(
      container.runInScope((scope) => scope.resolve(A) && Promise.reject(new Error('work'))),
    ).rejects.toThrow('work')
    expect(entries[0].err.errors[0].message).toBe('disposer')
  })

  it('is waited for when the container closes, up to closeTimeout', async () => {
    const { events, container } = await recording()
    const work = gate()
    const job = container.runInScope(async (scope) => (await work) ?? scope.resolve(A))
    const closed = container.dispose()
    await turns()
    work.open()
    await Promise.all([job, closed])
    expect(events).toEqual(['commit A', ended('A', true)])

    const hasty = await recording(undefined, { closeTimeout: 5, logger: recordingLogger().logger })
    const signal = gate()
    hasty.container.runInScope((scope) => scope.resolve(A) && (signal.open(scope.resolve(SIGNAL)) ?? gate()))
    await hasty.container.dispose()
    expect(hasty.events).toEqual([ended('A', false, (await signal).reason)])
  })
})
