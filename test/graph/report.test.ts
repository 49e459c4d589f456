import {
  all,
  bind,
  createContainer,
  decorate,
  defineModule,
  defineScope,
  factory,
  fresh,
  keyed,
  lazy,
  named,
  owned,
  REQUEST,
  route,
  routeModule,
  ScopesError,
  SESSION,
  SIGNAL,
  scopeKey,
  TYPE_ARGUMENT,
  token,
} from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { boot, codeOf, moduleOf, problemsOf, rejection } from '../support/boot.js'

const [A, B, C] = ['A', 'B', 'C'].map((name) => token(name))
const made = (key, ...deps) => bind(key).toFactory(deps, () => expect.unreachable('checking constructs nothing'))
const summary = async (source, options) =>
  (await problemsOf(source, options)).map((one) => [codeOf(one), ...one.path].join(' '))

describe('the boot report', () => {
  it('holds every fault at once, each with its code and path', async () => {
    const [Loop, Cache, Gap] = ['Loop', 'Cache', 'Gap'].map((name) => token(name))
    const error = await rejection(
      boot([
        made(A, B),
        made(B, C),
        made(Loop, Loop),
        made(Cache, REQUEST).singleton(),
        made(Gap, undefined),
        made(A, B),
      ]),
    )
    expect(error).toBeInstanceOf(ScopesError)
    expect(error.code).toBe('FST_SCOPES_INVALID_GRAPH')
    expect(error.problems.map((one) => [codeOf(one), ...one.path].join(' ')).sort()).toEqual([
      'CAPTIVE Cache REQUEST',
      'CYCLE Loop Loop',
      'DUPLICATE A',
      'MISSING A B C',
      'UNDEFINED Gap',
    ])
    for (const { code } of error.problems) expect(error.message).toContain(code)
  })

  it('draws a captive path through transients, with the fix', async () => {
    const [Cache, Orders, Tx] = ['ReportCache', 'Orders', 'Transaction'].map((name) => token(name))
    const database = defineModule({ name: 'database', binds: [made(Tx).perRequest()], exports: [Tx] })
    const orders = defineModule({ name: 'orders', imports: [database], binds: [made(Orders, Tx)], exports: [Orders] })
    const [problem] = await problemsOf(
      defineModule({ name: 'reports', imports: [orders], binds: [made(Cache, Orders).singleton()] }),
    )
    expect(problem.message.replace(/\n\nModule reports is defined.*/s, '')).toBe(
      [
        'ReportCache (singleton) would keep Transaction (per request) after its request ends.',
        '',
        '  ReportCache       singleton     module reports',
        '  └ Orders          transient     module orders',
        '    └ Transaction   per request   module database',
        '',
        'Make ReportCache per request, or inject current(Orders).',
      ].join('\n'),
    )
  })

  it('says where a key is when it is out of sight', async () => {
    const home = defineModule({ name: 'home', binds: [made(A), made(B)], exports: [B] })
    const user = (imports, key) =>
      defineModule({ name: 'user', imports, binds: [made(C, key)], routes: [routeModule('/x', home)] })
    expect((await problemsOf(user([home], A)))[0].message).toMatch(
      /bound in module home, but is not exported.*exports of home\.$/ms,
    )
    expect((await problemsOf(user([], B)))[0].message).toMatch(/Add home to the imports of user/)
  })

  it('points to near misses', async () => {
    const hint = async (...binds) => (await problemsOf([made(B, A), ...binds]))[0].message
    expect(await hint(made(A).named('x'))).toContain('for named(): x')
    expect(await hint(made(A).append())).toContain('only all() gives')
    expect(await hint(made(A).when(C))).toContain('none applies here')
    expect(await hint(made(token('A')))).toContain('keys compare by identity')
  })

  class Plain {}
  class Closing {
    [Symbol.dispose]() {}
  }
  it.each([
    ['a token with no source', [bind(A)], 'INVALID_BINDING A'],
    ['a string as a dependency', [made(A, 'text')], 'INVALID_BINDING A'],
    ['a class in place of a binding', [Plain], 'INVALID_BINDING'],
    ['an undefined key', [bind(undefined)], 'UNDEFINED'],
    ['an undefined class', [bind(A).toClass(undefined)], 'UNDEFINED A'],
    ['undefined inside a form', [made(A, lazy(undefined))], 'UNDEFINED A'],
    ['an alias with a lifetime', [made(A), bind(B).toAlias(A).singleton()], 'INVALID_BINDING B'],
    ['a loop of aliases', [bind(A).toAlias(B), bind(B).toAlias(A)], /^CYCLE (A B A|B A B)$/],
    ['a weak singleton with a disposer', [bind(Closing).weakSingleton()], 'INVALID_BINDING Closing'],
    ['a weak singleton that holds one', [bind(Closing), made(A, Closing).weakSingleton()], 'CAPTIVE A Closing'],
    ['a fresh value', [bind(A).toValue(1), made(B, fresh(A))], 'INVALID_BINDING B A'],
    ['an unknown name', [made(A), made(B, named(A, 'x'))], 'MISSING B A "x"'],
    ['one name twice', [made(A).named('x'), made(A).named('x')], 'DUPLICATE A "x"'],
    ['a decorator of nothing', [decorate(A).toFactory([A], (a) => a)], 'MISSING A (decorator)'],
    ['a type argument outside a generic', [made(A, TYPE_ARGUMENT)], 'INVALID_BINDING A'],
    ['a loop through a collection', [made(A, all(B)), made(B, A).append()], /^CYCLE (A B A|B A B)$/],
    ['a loop through a property', [made(A).property('b', B), made(B, A)], /^CYCLE (A B A|B A B)$/],
  ])('refuses %s', async (_what, binds, expected) => {
    expect(await summary(binds)).toEqual([typeof expected === 'string' ? expected : expect.stringMatching(expected)])
  })

  it.each([
    ['imports', [undefined], 'UNDEFINED'],
    ['exports', [A], 'MISSING A'],
    ['exports', [moduleOf([])], 'MISSING module app'],
    ['controllers', [undefined], 'UNDEFINED'],
    ['controllers', [Plain], 'INVALID_BINDING Plain'],
    ['routes', [routeModule('/x', undefined)], 'UNDEFINED'],
    ['routes', [route('GET', '/', Plain, 'absent')], 'INVALID_BINDING Plain.absent'],
  ])('refuses a wrong entry in %s', async (field, entries, expected) => {
    expect(await summary(moduleOf([], { [field]: entries }))).toEqual([expected])
  })

  it('refuses wrong options by name', async () => {
    expect(() => defineModule({ name: 'app', providers: [] })).toThrow(
      'The field "providers" of module app must be one of',
    )
    expect(() => defineScope('tenant', { key: () => 'a', max: 0 })).toThrow('max of the tenant scope')
    await expect(createContainer({ name: 'app' })).rejects.toThrow('made by defineModule()')
    await expect(createContainer(moduleOf([]), { closeTimeout: '5' })).rejects.toThrow('closeTimeout must be a number')
  })
})

describe('lifetimes', () => {
  const Tenant = defineScope('tenant', { key: () => 'a' })
  const Batch = defineScope('batch')
  const Step = defineScope('step', { within: Batch })
  const LIVING = {
    singleton: (binding) => binding.lazySingleton(),
    weak: (binding) => binding.weakSingleton(),
    tenant: (binding) => binding.per(Tenant),
    session: (binding) => binding.perSession(),
    persisted: (binding, name) => binding.perSession().persist({ name, version: 1, save() {}, load() {} }),
    request: (binding) => binding.perRequest(),
    batch: (binding) => binding.per(Batch),
    step: (binding) => binding.per(Step),
  }
  const order = Object.keys(LIVING)
  const fine = async (binds) =>
    boot(binds, { session: { within: Tenant } }).then(
      () => true,
      ({ problems }) => problems.some((one) => codeOf(one) !== 'CAPTIVE'),
    )

  it.each(order)('a %s service may hold just what lives at least as long', async (holder) => {
    const allowed = []
    for (const held of order)
      if (await fine([LIVING[holder](made(A, B), 'a'), made(B, C), LIVING[held](made(C), 'c')])) allowed.push(held)
    expect(allowed).toEqual(order.slice(0, Math.max(2, order.indexOf(holder) + 1)))
  })

  it.each([
    ['lazy', lazy(B)],
    ['factory', factory(C)],
    ['keyed', keyed(B)],
    ['all', all(B)],
    ['an alias', C],
    ['SIGNAL', SIGNAL],
    ['scopeKey', scopeKey(SESSION)],
    ['owned of what must be supplied', owned(REQUEST)],
  ])('are checked through %s', async (what, dependency) => {
    const held = made(B).perRequest()
    const via = what === 'an alias' ? bind(C).toAlias(B) : made(C, B)
    const problems = await problemsOf([made(A, dependency).singleton(), held, held.named('x'), held.append(), via])
    expect(problems.map(codeOf)).toEqual(['CAPTIVE'])
  })
})

it('advises currentAsync for a captive service that is made asynchronously', async () => {
  const binds = [
    bind(A)
      .toAsyncFactory([], async () => 1)
      .perRequest(),
    made(C, A).singleton(),
  ]
  expect((await problemsOf(binds))[0].message).toContain('inject currentAsync(A)')
})
