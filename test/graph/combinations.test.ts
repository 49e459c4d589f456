import {
  all,
  bind,
  genericToken,
  intercept,
  LOGGER,
  optional,
  REPLY,
  REQUEST,
  TYPE_ARGUMENT,
  token,
} from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { boot, codeOf, gate, problemsOf, rejection, turns } from '../support/boot.js'

const [A, B] = [token('A'), token('B')]
const counting = (match, calls) => intercept(match, [], (call) => calls.push(call.method) && call.proceed())

describe('interception', () => {
  it.each([
    [['a']],
    [Buffer.from('a')],
    [new Uint8Array(1)],
    [new Map()],
    [new Set()],
    [new Date()],
    [/a/],
    [new URL('a:b')],
    [Promise.resolve()],
    [{ port: 1 }],
  ])('leaves %o as it is', async (data) =>
    expect((await boot([bind(A).toValue(data), counting(() => true, [])])).resolve(A)).toBe(data),
  )

  it('still takes a class that extends Map for a service', async () => {
    class Cache extends Map {}
    const calls = []
    expect([(await boot([bind(Cache), counting(Cache, calls)])).resolve(Cache).has(1), calls]).toEqual([false, ['has']])
  })

  it('leaves a field that is a class, or a callable client, usable as such', async () => {
    class Row {
      static table = 'rows'
      id = 0
    }
    class Repository {
      Model = Row
      http = Object.assign((url) => `called ${url}`, {
        base: '/api',
        get(url) {
          return this.base + url
        },
      })
    }
    const repository = (await boot([bind(Repository), counting(Repository, [])])).resolve(Repository)
    expect([repository.Model, repository.http('/a'), repository.http.get('/a')]).toEqual([Row, 'called /a', '/api/a'])
  })

  it('applies to an alias, once, and gives the same object each time', async () => {
    class Smtp {
      send() {}
    }
    for (const match of [A, () => true]) {
      const calls = []
      const container = await boot([bind(Smtp).singleton(), bind(A).toAlias(Smtp), counting(match, calls)])
      container.resolve(A).send()
      expect(calls).toEqual(['send'])
      expect(container.resolve(A)).toBe(container.resolve(A))
    }
  })
})

it('optional(REQUEST) and optional(REPLY) are undefined in a job, beside a plain REQUEST that is not', async () => {
  const container = await boot([
    bind(A).toFactory([optional(REQUEST), optional(REPLY), optional(LOGGER)], (...deps) => deps.map(Boolean)),
    bind(B).toFactory([REQUEST], () => 1),
  ])
  expect(await container.runInScope((scope) => scope.resolve(A))).toEqual([false, false, true])
  await expect(container.runInScope((scope) => scope.resolve(B))).rejects.toThrow('REQUEST has not been supplied')
})

it('conditions add up, share one instance, and clash where they overlap', async () => {
  const [Name, Inner, Outer] = ['Name', 'Inner', 'Outer'].map((name) => token(name))
  const special = bind(Name)
    .toFactory([], () => ({}))
    .singleton()
    .when(A)
    .when(B)
    .whenWithin(Outer)
  const binds = [
    bind(Name).toValue('plain'),
    special,
    [A, B, Inner].map((key) => bind(key).toFactory([Name], (name) => name)),
    bind(Outer).toFactory([Inner], (name) => name),
  ]
  const container = await boot(binds)
  expect(new Set([A, B, Outer, Inner].map((key) => container.resolve(key)))).toEqual(new Set([{}, 'plain']))
  expect((await problemsOf([binds, bind(Name).toValue(1).when(B)])).map(codeOf)).toEqual(['DUPLICATE'])
})

describe('a class’s dependencies do not depend on', () => {
  class Base {
    static inject = [A]
    constructor(readonly a) {}
  }
  const build = async (source, binds = [bind(A).toValue('a')]) => {
    const type = new Function('Base', `return class extends Base { ${source} }`)(Base)
    return (await boot([binds, bind(type)], { strict: true })).resolve(type).a
  }

  it.each([
    '// constructor() {}\n',
    '/* constructor() {} */',
    'note = "constructor() {}"',
    // biome-ignore lint/suspicious/noTemplateCurlyInString: it is source text
    'note = `${`}`} constructor() {}`',
    'pattern = /constructor() {}[/{]/',
    'make() { return class { constructor() {} } }',
    'static constructor() {}',
    'half = 4 / 2; quote = "/ constructor() {}"',
    'constructor(...args) { super(args[0]) }',
    'constructor() { super(arguments[0]) }',
  ])('%s', async (source) => expect(await build(source)).toBe('a'))

  it.each([
    'constructor() { super("own") } // super(...args)\n',
    'constructor(name = "own") { super(name); this.note = "arguments" }',
    'constructor() { super(...["own"]) }',
  ])('those of its parent, with %s', async (source) => expect(await build(source, [])).toBe('own'))
})

describe('boot refuses, with the path,', () => {
  const [Box, Bag] = [genericToken('Box'), genericToken('Bag')]
  it.each([
    ['in a chain', (key) => [Box.of(key)]],
    ['in a tree', (key) => [Box.of(key), Bag.of(key)]],
    ['through a collection', (key) => [all(Box.of(key)), Box.of(key)]],
  ])('generic keys that grow %s', async (_how, deps) => {
    const fallback = (key) => bind(key).toFactory(deps(key), () => 1)
    const [problem, ...others] = await problemsOf([bind(A).toFactory([Box.of(A)], () => 1)], { fallback })
    expect([codeOf(problem), problem.path.slice(0, 2), others]).toEqual(['TOO_LARGE', ['A', 'Box<A>'], []])
  })

  it('contexts that multiply', async () => {
    const flags = Array.from({ length: 22 }, (_, level) => token(`Flag${level}`))
    let below = flags
    const binds = flags.map((flag, level) => {
      const [pair, deps] = [[token(`A${level}`), token(`B${level}`)], below]
      below = pair
      return [
        bind(flag).toValue(0),
        bind(flag).toValue(1).whenWithin(pair[0]),
        pair.map((key) => bind(key).toFactory(deps, () => 1)),
      ]
    })
    const [problem] = await problemsOf(binds)
    expect([codeOf(problem), problem.path.length > 2, problem.message]).toEqual([
      'TOO_LARGE',
      true,
      expect.stringContaining('.whenWithin()'),
    ])
  })

  it('but not generic keys nested ten deep', async () => {
    const key = Array.from({ length: 10 }).reduce((inner) => Box.of(inner), A)
    expect((await boot([bind(Box).toFactory([TYPE_ARGUMENT], (argument) => argument)])).resolve(key)).toBe(key.argument)
  })
})

describe('startConcurrency', () => {
  function slowSingletons(depsOf = () => []) {
    const [keys, gates, events] = [
      [0, 1, 2, 3].map((index) => token(`S${index}`)),
      [gate(), gate(), gate(), gate()],
      [],
    ]
    const binds = keys.map((key, index) =>
      bind(key)
        .toAsyncFactory(
          depsOf(index).map((dep) => keys[dep]),
          () => events.push(index) && gates[index],
        )
        .singleton()
        .onDestroy(() => events.push(`closed ${index}`)),
    )
    return { binds, gates, events }
  }

  it.each([
    [undefined, [0]],
    [2, [0, 2]],
    [Number.POSITIVE_INFINITY, [0, 2, 3]],
  ])('of %s starts %j, and no singleton before what it needs', async (startConcurrency, first) => {
    const { binds, gates, events } = slowSingletons((index) => (index === 1 ? [0] : []))
    const booting = boot(binds, { startConcurrency })
    await turns()
    expect(events).toEqual(first)
    for (const one of gates) one.open()
    expect((await booting).describe().bindings.map(({ startTime }) => typeof startTime)).toEqual(
      Array(4).fill('number'),
    )
  })

  it('after a failure starts no other, and undoes those that were under way', async () => {
    const { binds, gates, events } = slowSingletons()
    const failed = rejection(boot(binds, { startConcurrency: 2 }))
    await turns()
    gates[0].fail(new Error('down'))
    await turns()
    gates[1].open()
    expect([(await failed).message, events]).toEqual(['down', [0, 1, 'closed 1']])
  })
})
