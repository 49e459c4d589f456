import { all, bind, defineModule, keyed, moduleHook, named, optional, routeModule, token, value } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { boot, codeOf, failureCode, problemsOf, rejection } from '../support/boot.js'

const [A, B, C] = ['A', 'B', 'C'].map((name) => token(name))
const is = (key, result) => bind(key).toValue(result)
const passing = (key, dependency) => bind(key).toFactory([dependency], (got) => got)
const mod = (name, options = {}) => defineModule({ name, ...options })
const giving = (name, binding) => mod(name, { binds: [binding], exports: [A] })

describe('a module', () => {
  it('sees the exports of its imports, and not theirs', async () => {
    const inner = mod('inner', { binds: [is(A, 1), is(B, 2)], exports: [A] })
    expect((await boot(mod('app', { imports: [inner] }))).has(A)).toBe(true)
    expect((await boot(mod('app', { imports: [inner] }))).has(B)).toBe(false)
    const far = await boot(mod('app', { imports: [mod('middle', { imports: [inner] })] }))
    expect([far.has(A), far.resolve(optional(A)), await failureCode(() => far.resolve(A))]).toEqual([
      false,
      undefined,
      'NOT_IMPORTED',
    ])
  })

  it('re-exports a key or a module', async () => {
    const inner = giving('inner', is(A, 1))
    for (const exported of [A, inner]) {
      const middle = mod('middle', { imports: [inner], exports: [exported] })
      const outer = mod('outer', { imports: [middle], exports: [middle] })
      expect((await boot(mod('app', { imports: [outer, inner] }))).resolve(A)).toBe(1)
    }
  })

  it('may bind a key differently from another, or from its import', async () => {
    const user = (name, key) => mod(name, { binds: [is(A, name), passing(key, A)], exports: [key] })
    const container = await boot(
      mod('app', { imports: [user('b', B), user('c', C), giving('d', is(A, 'd'))], binds: [is(A, 'own')] }),
    )
    expect([A, B, C].map((key) => container.resolve(key))).toEqual(['own', 'b', 'c'])
  })

  it('must choose between two imports that export one key', async () => {
    const imports = [giving('one', is(A, 1)), giving('two', is(A, 2))]
    const [problem] = await problemsOf(mod('app', { imports, binds: [passing(B, A)] }))
    expect([codeOf(problem), problem.message]).toEqual(['AMBIGUOUS', expect.stringContaining('one, two')])
  })

  it('is instantiated once for each container', async () => {
    let count = 0
    const shared = giving(
      'shared',
      bind(A)
        .toFactory([], () => ++count)
        .singleton(),
    )
    const imports = [mod('one', { imports: [shared] }), shared]
    const app = mod('app', { imports, routes: [routeModule('/a', shared), routeModule('/b', shared)] })
    expect([(await boot(app)).resolve(A), (await boot(app)).resolve(A)]).toEqual([1, 2])
  })
})

describe('several bindings of a key', () => {
  it('are told apart by name, and picked at run time without making the others', async () => {
    const made = []
    class Client {
      constructor(readonly url) {
        made.push(url)
      }
    }
    const container = await boot(
      ['eu', 'us', '__proto__'].map((name) =>
        bind(Client)
          .toSelf([value(name)])
          .named(name),
      ),
    )
    const clients = container.resolve(keyed(Client))
    expect([[...clients.keys()], clients.size, clients.has('eu'), clients.get('constructor'), made]).toEqual([
      ['eu', 'us', '__proto__'],
      3,
      true,
      undefined,
      [],
    ])
    expect(clients.get('us')).toBe(clients.get('us'))
    expect(container.resolve(named(Client, 'eu')).url).toBe('eu')
    expect(made).toEqual(['us', 'eu'])
    expect([...clients].map(([name, { url }]) => name === url)).toEqual([true, true, true])
  })

  it('are collected from the whole application, imports first', async () => {
    const first = mod('first', { binds: [is(A, 1).append(), is(A, 2).append(), passing(B, all(A))], exports: [B] })
    const container = await boot(
      mod('app', { imports: [first, mod('second', { binds: [is(A, 3).append()] })], binds: [is(A, 4).append()] }),
    )
    expect([container.resolve(B), container.resolve(all(C))]).toEqual([[1, 2, 3, 4], []])
  })

  it('yield if they are defaults, and a default that yields is never made', async () => {
    const fallback = bind(A).toFactory([C], expect.unreachable).singleton().ifMissing()
    expect((await boot([fallback, is(A, 1)])).resolve(A)).toBe(1)
    expect((await boot([is(A, 1), fallback])).resolve(A)).toBe(1)
    expect((await boot(mod('app', { imports: [giving('lib', is(A, 1))], binds: [fallback] }))).resolve(A)).toBe(1)
    const imports = [giving('default', is(A, 0).ifMissing()), giving('lib', is(A, 1))]
    expect((await boot(mod('app', { imports }))).resolve(A)).toBe(1)
    expect((await boot([is(A, 0).ifMissing()])).resolve(A)).toBe(0)
  })

  it('replace an earlier one, which is never made', async () => {
    expect((await boot([bind(A).toFactory([], expect.unreachable).singleton(), is(A, 2).replace()])).resolve(A)).toBe(2)
  })

  it('are immutable values', async () => {
    const plain = bind(A).toFactory([], () => ({}))
    plain.singleton()
    const container = await boot([plain])
    expect(container.resolve(A)).not.toBe(container.resolve(A))
  })
})

describe('overrides', () => {
  it('replace a key in whichever module binds it, with what that module sees', async () => {
    const inner = mod('inner', {
      binds: [bind(A).toFactory([], expect.unreachable).singleton(), is(C, 'private'), passing(B, A)],
      exports: [B],
    })
    expect((await boot(mod('app', { imports: [inner] }), { overrides: [passing(A, C)] })).resolve(B)).toBe('private')
  })

  it('match by name, and stand in for a whole collection', async () => {
    const binds = [is(A, 'plain'), is(A, 'x').named('x'), is(B, 1).append(), is(B, 2).append()]
    const container = await boot(binds, { overrides: [is(A, 'new').named('x'), is(B, 3).append(), is(B, 4).append()] })
    expect([A, named(A, 'x'), all(B)].map((one) => container.resolve(one))).toEqual(['plain', 'new', [3, 4]])
  })

  it('let code go on supplying a key', async () => {
    const container = await boot([bind(A).supplied()], { overrides: [is(A, 'fixed')] })
    expect(await container.runInScope((scope) => scope.supply(A, 'given') ?? scope.resolve(A))).toBe('fixed')
  })

  it('must match something', async () => {
    expect((await problemsOf([is(A, 1)], { overrides: [is(B, 2), is(A, 2).named('x')] })).map(codeOf)).toEqual([
      'UNUSED_OVERRIDE',
      'UNUSED_OVERRIDE',
    ])
  })
})

describe('start and stop hooks', () => {
  function chain(events, failing) {
    const step = (text) =>
      moduleHook([A], async (a) => (text === failing ? Promise.reject(new Error(text)) : events.push(`${text} ${a}`)))
    const hooked = (name, options) =>
      mod(name, { ...options, onStart: step(`start ${name}`), onStop: step(`stop ${name}`) })
    const base = hooked('base', { binds: [is(A, 'a').onDestroy(() => events.push('destroy'))], exports: [A] })
    return hooked('app', { imports: [hooked('middle', { imports: [base] }), base] })
  }

  it('run injected, in dependency order and its reverse, before singletons end', async () => {
    const events = []
    await (await boot(chain(events))).dispose()
    expect(events).toEqual([
      'start base a',
      'start middle a',
      'start app a',
      'stop app a',
      'stop middle a',
      'stop base a',
      'destroy',
    ])
  })

  it('are undone when a later one fails', async () => {
    const events = []
    expect((await rejection(boot(chain(events, 'start middle')))).message).toBe('start middle')
    expect(events).toEqual(['start base a', 'stop base a', 'destroy'])
  })

  it('all stop even if one throws', async () => {
    const events = []
    const { errors } = await rejection((await boot(chain(events, 'stop app'))).dispose())
    expect([errors.map(({ message }) => message), events.slice(3)]).toEqual([
      ['stop app'],
      ['stop middle a', 'stop base a', 'destroy'],
    ])
  })

  it('are checked at boot', async () => {
    expect((await problemsOf(mod('app', { onStop: moduleHook([A], () => {}) })))[0].path).toEqual(['onStop', 'A'])
  })
})
