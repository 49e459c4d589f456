import { AsyncLocalStorage } from 'node:async_hooks'
import {
  bind,
  current,
  currentAsync,
  decorate,
  factory,
  factoryAsync,
  keyed,
  keyedAsync,
  lazy,
  lazyAsync,
  optional,
  owned,
  ownedAsync,
  token,
} from 'fastify-scopes'
import { describe, expect, it, vi } from 'vitest'
import { boot, codeOf, failureCode, gate, problemsOf, rejection, turns } from '../support/boot.js'

const [A, B, C, Id, Holder] = ['A', 'B', 'C', 'Id', 'Holder'].map((name) => token(name))
const holding = (dependency, key = Holder) => bind(key).toFactory([dependency], (got) => ({ got }))
const counter = (key = A) => {
  let count = 0
  return bind(key).toFactory([], () => ++count)
}
const slow = (binding) => binding.onCreateAsync(() => turns(1))

describe('lazy', () => {
  it('makes its instance on the first call, keeps it, and throws once the scope has ended', async () => {
    const create = vi.fn()
    const scope = (await boot([counter().onCreate(create)])).createScope()
    const get = scope.resolve(lazy(A))
    expect(create).not.toHaveBeenCalled()
    expect([get(), get(), scope.resolve(optional(lazy(B)))]).toEqual([1, 1, undefined])
    await scope.dispose()
    expect(await failureCode(get)).toBe('ENDED')
  })

  it('shares one instance between overlapping asynchronous calls, and tries again after a failure', async () => {
    const make = vi.fn().mockRejectedValueOnce(new Error('down')).mockResolvedValue('made')
    const get = (await boot([bind(A).toAsyncFactory([], make)])).resolve(lazyAsync(A))
    await expect(get()).rejects.toThrow('down')
    expect([await Promise.all([get(), get()]), make.mock.calls.length]).toEqual([['made', 'made'], 2])
  })

  it('breaks a cycle', async () => {
    const a = (await boot([holding(lazy(B), A).singleton(), holding(A, B).singleton()])).resolve(A)
    expect(a.got().got).toBe(a)
  })

  it.each(['transient', 'perRequest', 'lazySingleton'])(
    'is an error if called while its %s cycle is being built',
    async (lifetime) => {
      const make = vi.fn((get) => get())
      const cycles = [
        [bind(A).toFactory([lazy(B)], make), holding(A, B)],
        [holding(lazy(B), A), bind(B).toFactory([A], (a) => a.got())],
        [bind(A).toAsyncFactory([lazyAsync(B)], async (get) => (await turns(1)) ?? get()), holding(A, B)],
        [holding(lazyAsync(B), A), bind(B).toAsyncFactory([A], async (a) => (await turns(1)) ?? a.got())],
      ]
      for (const binds of cycles) {
        const scope = (await boot(binds.map((one) => one[lifetime]()))).createScope()
        expect(await rejection(scope.resolveAsync(B))).toMatchObject({
          code: 'FST_SCOPES_CYCLE',
          message: expect.stringContaining('still being built'),
        })
      }
      expect(make).toHaveBeenCalledOnce()
    },
  )

  it('does not take two callers of one unfinished cycle for a loop', async () => {
    const container = await boot([holding(lazyAsync(B), A).lazySingleton(), slow(holding(A, B)).lazySingleton()])
    const [direct, deferred] = await Promise.all([container.resolveAsync(B), container.resolve(A).got()])
    expect(deferred).toBe(direct)
  })

  it('reaches an asynchronous singleton, even during boot', async () => {
    const container = await boot([
      bind(B)
        .toFactory([lazy(A)], (get) => get())
        .singleton(),
      slow(counter()).singleton(),
    ])
    expect(container.resolve(B)).toBe(1)
  })
})

describe('factory', () => {
  it('makes a new instance on each call, whatever the lifetime, for the scope to dispose', async () => {
    const destroy = vi.fn()
    const container = await boot([counter().perRequest().onDestroy(destroy)])
    const made = await container.runInScope((scope) => [
      scope.resolve(A),
      scope.resolve(factory(A))(),
      scope.resolve(factory(A))(),
      scope.resolve(A),
    ])
    expect([made, destroy.mock.calls.length]).toEqual([[1, 2, 3, 1], 3])
  })

  it('passes arguments through the transient graph, its decorators and inner factories, and no further', async () => {
    const [Line, Shared] = [token('Line'), token('Shared')]
    const container = await boot([
      bind(Id).supplied(),
      bind(Line).supplied(),
      bind(A).toFactory([B, factory(C, [Line]), Shared], (b, make, shared) => ({ b, make, shared })),
      bind(B).toFactory([Id], (id) => `b${id}`),
      decorate(B).toFactory([B, Id], (b, id) => `${b}+${id}`),
      bind(C).toFactory([Id, Line], (id, line) => [id, line]),
      holding(optional(Id), Shared).perRequest(),
    ])
    const make = container.createScope().resolve(factory(A, [Id]))
    const [one, two] = [make(1), make(2, 'extra')]
    expect([one.b, two.b, one.make('x'), two.make('y'), one.shared.got]).toEqual([
      'b1+1',
      'b2+2',
      [1, 'x'],
      [2, 'y'],
      undefined,
    ])
  })

  it('keeps the arguments of overlapping asynchronous calls apart, in a singleton too', async () => {
    const binds = [
      bind(Id).supplied(),
      slow(counter(B)),
      bind(A).toFactory([B, Id], (_b, id) => id),
      holding(factoryAsync(A, [Id])).singleton(),
    ]
    const { got } = (await boot(binds)).resolve(Holder)
    expect(await Promise.all([got('x'), got('y')])).toEqual(['x', 'y'])
  })

  it('of disposables is refused in a singleton, in favour of owned', async () => {
    const [problem] = await problemsOf([counter(B).onDestroy(() => {}), holding(B, A), holding(factory(A)).singleton()])
    expect([codeOf(problem), problem.path, problem.message]).toEqual([
      'CAPTIVE',
      ['Holder', 'A', 'B'],
      expect.stringContaining('owned(A)'),
    ])
    const unforeseen = await boot([
      bind(A).toFactory([], () => ({ [Symbol.dispose]() {} })),
      holding(factory(A)).singleton(),
    ])
    expect(unforeseen.resolve(Holder).got).toThrow('owned(A)')
  })
})

describe('owned', () => {
  function recorded() {
    const events = []
    const record = (binding) =>
      binding.onCommit((one) => events.push(`commit ${one}`)).onDestroy((one) => events.push(`end ${one}`))
    return { events, record }
  }

  it('can be ended early; otherwise it commits and ends with its parent', async () => {
    const { events, record } = recorded()
    await (await boot([record(counter().perScope())])).runInScope(async (scope) => {
      const make = scope.resolve(owned(A))
      const [first, second] = [make(), make()]
      await first.dispose()
      events.push(`still has ${second.value}`)
    })
    expect(events).toEqual(['end 1', 'still has 2', 'commit 2', 'end 2'])
  })

  it('gives a singleton a unit of work of its own', async () => {
    const { events, record } = recorded()
    const container = await boot([record(slow(counter())).perRequest(), holding(ownedAsync(A)).singleton()])
    for (const commits of [true, false]) {
      await using work = await container.resolve(Holder).got()
      if (commits) await work.commit()
    }
    expect([events, container.openScopes().total]).toEqual([['commit 1', 'end 1', 'end 2'], 0])
  })

  it('leaves no scope behind when building fails', async () => {
    const { events, record } = recorded()
    const container = await boot([record(counter()), bind(B).toFactory([A], () => JSON.parse('{'))])
    expect(container.resolve(owned(B))).toThrow(SyntaxError)
    await expect(container.resolve(ownedAsync(B))()).rejects.toThrow(SyntaxError)
    expect([events, container.openScopes().total]).toEqual([['end 1', 'end 2'], 0])
  })
})

describe('current', () => {
  it('gives a singleton the instance of each job in progress, and throws outside any', async () => {
    const container = await boot([
      counter().perRequest(),
      slow(counter(B)).perRequest(),
      holding(current(A)).singleton(),
      holding(currentAsync(B), C).singleton(),
    ])
    const [{ got }, later, both] = [container.resolve(Holder), container.resolve(C).got, gate()]
    const job = async () => [got(), await later(), await both, got(), await later()]
    const jobs = Promise.all([container.runInScope(job), container.runInScope(job)])
    both.open('-')
    expect(await jobs).toEqual([
      [1, 1, '-', 1, 1],
      [2, 2, '-', 2, 2],
    ])
    expect([await failureCode(got), await failureCode(later())]).toEqual(['NO_SCOPE', 'NO_SCOPE'])
  })

  it('is the only reason to enter an AsyncLocalStorage', async () => {
    const run = vi.spyOn(AsyncLocalStorage.prototype, 'run')
    await (await boot([counter().perRequest(), holding(lazy(A))])).runInScope((scope) => scope.resolve(Holder).got())
    expect(run).not.toHaveBeenCalled()
    await (await boot([counter().perRequest(), holding(current(A))])).runInScope(() => {})
    expect(run).toHaveBeenCalledOnce()
    run.mockRestore()
  })
})

describe('a plain form over an asynchronous graph', () => {
  it.each(Object.entries({ lazy, factory, owned, current, keyed }))(
    'is a boot error that names the twin of %s',
    async (name, form) => {
      const [problem] = await problemsOf([slow(counter(B)), holding(B, A), holding(B, A).named('x'), holding(form(A))])
      expect([codeOf(problem), problem.message]).toEqual([
        'ASYNC',
        expect.stringMatching(`wait for B.*\n[^]*${name}Async`),
      ])
    },
  )

  it('has a twin for keyed', async () => {
    const map = (await boot([slow(counter()).named('x')])).resolve(keyedAsync(A))
    expect([await map.get('x'), await map.get('x'), map.get('y')]).toEqual([1, 1, undefined])
  })
})
