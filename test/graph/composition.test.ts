import {
  all,
  BINDING,
  bind,
  decorate,
  defineModule,
  fresh,
  genericToken,
  intercept,
  lazy,
  named,
  TYPE_ARGUMENT,
  token,
} from 'fastify-scopes'
import { describe, expect, it, vi } from 'vitest'
import { boot, codeOf, failureCode, problemsOf } from '../support/boot.js'

const [A, B, C, D] = ['A', 'B', 'C', 'D'].map((name) => token(name))
const is = (key, result) => bind(key).toValue(result)
const passing = (key, ...deps) => bind(key).toFactory(deps, (...got) => (got.length > 1 ? got : got[0]))

describe('a binding that depends on its place', () => {
  it('applies with when to that direct consumer, by key or by class', async () => {
    class Report {
      static inject = [A]
      constructor(readonly a) {}
    }
    const container = await boot([
      is(A, 'usual'),
      is(A, 'for B').when(B),
      is(A, 'for Report').when(Report),
      passing(B, A, C),
      passing(C, A),
      bind(D).toClass(Report),
    ])
    expect([container.resolve(B), container.resolve(A), container.resolve(D).a]).toEqual([
      ['for B', 'usual'],
      'usual',
      'for Report',
    ])
  })

  it('applies with whenWithin at any depth, the nearest ancestor winning, up to a shared service', async () => {
    const [Validator, Prompt, Shared, Login, Signup] = ['Validator', 'Prompt', 'Shared', 'Login', 'Signup'].map(
      (name) => token(name),
    )
    const container = await boot([
      is(Validator, 'none'),
      is(Validator, 'password').whenWithin(Login),
      is(Validator, 'email').whenWithin(Signup),
      passing(Prompt, Validator),
      passing(Shared, Prompt).singleton(),
      passing(Login, Prompt, lazy(Prompt)).singleton(),
      passing(Signup, Prompt, fresh(Login), Shared),
    ])
    const [own, [inner, later], shared] = container.resolve(Signup)
    expect([own, inner, later(), shared, container.resolve(Prompt)]).toEqual([
      'email',
      'password',
      'password',
      'none',
      'none',
    ])
  })

  it('learns its key, name and consumer from BINDING', async () => {
    const container = await boot([
      passing(A, BINDING).named('x'),
      passing(B, named(A, 'x')),
      bind(C).toAlias(named(A, 'x')),
      passing(D, C),
    ])
    expect([B, D, named(A, 'x')].map((one) => container.resolve(one))).toEqual(
      [B, D, undefined].map((consumer) => ({ key: A, name: 'x', consumer })),
    )
  })
})

describe('a decorator', () => {
  const wrap = (text) => decorate(A).toFactory([A], (inner) => `${text}(${inner})`)

  it('wraps for every consumer, from any module, imports and earlier declarations innermost', async () => {
    const core = defineModule({ name: 'core', binds: [wrap('core'), is(A, 'a'), passing(B, A)], exports: [A, B] })
    const own = decorate(A).toAsyncFactory([C, A], async (c, inner) => `${c}(${inner})`)
    const container = await boot(
      defineModule({ name: 'app', imports: [core], binds: [is(C, 'private'), own, wrap('last')] }),
    )
    expect(container.resolve(B)).toBe('last(private(core(a)))')
  })

  it('takes the lifetime of what it wraps unless it has its own, and is disposed first', async () => {
    const ended = []
    const layer = (binding, name, deps) =>
      binding.toFactory(deps, (inner) => ({ inner })).onDestroy(() => ended.push(name))
    const container = await boot([
      layer(bind(A), 'inner', []).singleton(),
      layer(decorate(A), 'shared', [A]),
      layer(decorate(A), 'scoped', [A]).perRequest(),
    ])
    const [one, two] = [
      await container.runInScope((scope) => scope.resolve(A)),
      await container.runInScope((scope) => scope.resolve(A)),
    ]
    expect([one === two, one.inner === two.inner]).toEqual([false, true])
    await container.dispose()
    expect(ended).toEqual(['scoped', 'scoped', 'shared', 'inner'])
  })

  it('wraps a name or each member of a collection, and an override', async () => {
    const binds = [
      is(A, 'a'),
      is(A, 'x').named('x'),
      is(A, 1).append(),
      is(A, 2).append(),
      wrap('plain'),
      wrap('named').named('x'),
      wrap('each').append(),
    ]
    const container = await boot(binds, { overrides: [is(A, 'fake')] })
    expect([A, named(A, 'x'), all(A)].map((one) => container.resolve(one))).toEqual([
      'plain(fake)',
      'named(x)',
      ['each(1)', 'each(2)'],
    ])
  })

  it('is checked for lifetimes and cycles', async () => {
    const using = decorate(A).toFactory([A, B], (a) => a)
    expect((await problemsOf([is(A, 1), using, passing(B).perRequest()])).map(codeOf)).toEqual(['CAPTIVE'])
    expect((await problemsOf([passing(A), using, passing(B, A)])).map(codeOf)).toEqual(['CYCLE'])
  })
})

describe('interception', () => {
  class Service {}
  class Account extends Service {
    #balance = 1
    disposals = 0
    get balance() {
      return this.#balance
    }
    add(amount) {
      this.#balance += amount
      return this.#balance
    }
    async fetch() {
      return this.#balance
    }
    chain() {
      return this
    }
    [Symbol.dispose]() {
      this.disposals++
    }
  }

  it('wraps each matching service’s methods, keeping sync ones sync and private fields working', async () => {
    const calls = []
    const rule = intercept(
      Service,
      [B],
      (call, log) => log.push(`${call.key.name}.${call.method}(${call.args})`) && call.proceed(),
    )
    const container = await boot([
      bind(Account).perRequest(),
      bind(A).toFactory([], () => ({ other: () => 1 })),
      is(B, calls),
      rule,
    ])
    const account = await container.runInScope((scope) => scope.resolve(A).other() && scope.resolve(Account))
    expect([
      account.add(2),
      account.balance,
      await account.chain().fetch(),
      account instanceof Account,
      account.disposals,
    ]).toEqual([3, 3, 3, true, 1])
    expect(calls).toEqual(['Account.add(2)', 'Account.chain()', 'Account.fetch()'])
  })

  it('matches at boot, runs the first rule outermost, and can retry or change arguments', async () => {
    const match = vi.fn(({ key }) => key === A)
    const flaky = Object.freeze({
      run: vi
        .fn()
        .mockRejectedValueOnce(new Error('once'))
        .mockImplementation(async (text) => text),
    })
    const retry = intercept(
      (service) => match(service),
      [],
      (call) => call.proceed().catch(() => call.proceed([`${call.args[0]} again`])),
    )
    const container = await boot([
      is(A, flaky),
      retry,
      intercept(A, [], (call) => call.proceed([call.args[0].toUpperCase()])),
    ])
    match.mockClear()
    expect(await container.resolve(A).run('x')).toBe('X AGAIN')
    expect(match).not.toHaveBeenCalled()
  })

  it('spares its own dependencies, and is checked for lifetimes', async () => {
    const rule = intercept(
      () => true,
      [B],
      (call) => call.proceed(),
    )
    expect((await problemsOf([bind(Account).singleton(), passing(B).perRequest(), rule])).map(codeOf)).toEqual([
      'CAPTIVE',
    ])
  })
})

describe('a generic key', () => {
  class Order {}
  class User {}
  const [Repository, Service] = [genericToken('Repository'), genericToken('Service')]
  const open = bind(Repository)
    .toFactory([TYPE_ARGUMENT], (type) => ({ type }))
    .singleton()

  it('is served for every argument by one open binding, with an instance each', async () => {
    const data = defineModule({ name: 'data', binds: [open], exports: [Repository] })
    const container = await boot(
      defineModule({
        name: 'app',
        imports: [data],
        binds: [passing(Service, Repository.of(TYPE_ARGUMENT)), passing(A, Service.of(Order))],
      }),
    )
    expect(container.resolve(A)).toBe(container.resolve(Repository.of(Order)))
    expect([container.resolve(A).type, container.resolve(Repository.of(User)).type, Repository.of(User).name]).toEqual([
      Order,
      User,
      'Repository<User>',
    ])
  })

  it('lets a particular binding or override win, under an open decorator', async () => {
    const binds = [
      open,
      is(Repository.of(User), 'users'),
      decorate(Repository).toFactory([Repository], (inner) => [inner]),
    ]
    const container = await boot(binds, { overrides: [is(Repository.of(A), 'fake')] })
    expect([User, Order, A].map((type) => container.resolve(Repository.of(type)))).toEqual([
      ['users'],
      [{ type: Order }],
      ['fake'],
    ])
  })

  it('collects particular and open members', async () => {
    const container = await boot([is(Service.of(Order), 'orders').append(), is(Service, 'any').append()])
    expect([Order, User].map((type) => container.resolve(all(Service.of(type))))).toEqual([['orders', 'any'], ['any']])
  })

  it('is checked at boot even if unused, and again for each new argument', async () => {
    expect((await problemsOf([passing(Service, A)])).map(codeOf)).toEqual(['MISSING'])
    const container = await boot([passing(Service, Repository.of(TYPE_ARGUMENT)), is(Repository.of(User), 'users')])
    for (let attempt = 0; attempt < 2; attempt++)
      expect(await failureCode(() => container.resolve(Service.of(Order)))).toBe('MISSING')
    expect(container.resolve(Service.of(User))).toBe('users')
  })
})
