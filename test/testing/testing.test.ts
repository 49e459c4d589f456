import {
  all,
  bind,
  current,
  defineModule,
  defineScope,
  factory,
  Inject,
  injected,
  LOGGER,
  lazy,
  named,
  profile,
  setting,
  token,
} from 'fastify-scopes'
import { assertNoOpenScopes, autoMock, createTestApp, createTestContainer, verifyModule } from 'fastify-scopes/testing'
import { describe, expect, it, vi } from 'vitest'
import { failureCode, gate, moduleOf } from '../support/boot.js'

const [Clock, Limit, Notify] = ['Clock', 'Limit', 'Notify'].map((name) => token(name))

describe('a test app or container', () => {
  const module = moduleOf([bind(Clock).toValue('real'), profile('test', [bind(Limit).toValue(1)])])

  it('takes overrides, and has the test profile', async () => {
    const options = { overrides: [bind(Clock).toValue('fake')] }
    await using app = await createTestApp(module, {
      ...options,
      setup: (app) =>
        app.get(
          '/',
          injected([Clock, Limit], (...both) => both.slice(0, 2)),
        ),
    })
    await using container = await createTestContainer(module, options)
    expect([(await app.inject('/')).json(), container.resolve(Clock), container.resolve(Limit)]).toEqual([
      ['fake', 1],
      'fake',
      1,
    ])
  })

  it('refuses an override that matches nothing, and reads no environment', async () => {
    for (const create of [createTestApp, createTestContainer]) {
      await expect(create(module, { overrides: [bind(Notify).toValue(1)] })).rejects.toThrow(
        'The override of Notify matches no binding',
      )
      await expect(create(moduleOf([bind(Clock).toAlias(setting('PATH'))]))).rejects.toThrow('PATH is not set')
    }
  })
})

describe('assertNoOpenScopes', () => {
  it('names what is open, waits for what is ending, and ignores keyed scopes', async () => {
    await using container = await createTestContainer(moduleOf([]))
    const scope = container.createScope()
    scope.createScope()
    scope.enter(defineScope('tenant', { key: () => 'a' }), 'a')
    await expect(assertNoOpenScopes(container, 0)).rejects.toThrow('still open: 1 job, 1 nested.')
    const asserted = assertNoOpenScopes(container)
    await scope.dispose()
    await asserted
  })

  it('finds a request that is held', async () => {
    const work = gate()
    await using app = await createTestApp(moduleOf([]), {
      setup: (app) => app.get('/', ({ scope }) => scope.waitUntil(work) ?? 'ok'),
    })
    await app.inject('/')
    expect(await failureCode(assertNoOpenScopes(app, 10))).toBe('STILL_OPEN')
    work.open()
    await assertNoOpenScopes(app)
  })
})

describe('verifyModule', () => {
  it('constructs nothing, and throws the report', () => {
    const pool = bind(Clock).toFactory([Limit], expect.unreachable).singleton()
    expect(verifyModule(moduleOf([pool, bind(Limit).toValue(1)])).bindings).toHaveLength(2)
    expect(() => verifyModule(defineModule({ name: 'app', binds: [pool] }))).toThrow('Nothing binds Limit')
  })
})

describe('autoMock', () => {
  class Stock {
    constructor(_undeclared) {
      expect.unreachable()
    }
    reserve() {
      expect.unreachable()
    }
  }
  class Orders {
    static inject = [
      Stock,
      lazy(Stock),
      factory(Stock),
      current(Stock),
      named(Clock, 'utc'),
      all(Clock),
      Notify,
      Limit,
      setting('MODE'),
    ]
    @Inject(LOGGER) log
    deps
    constructor(...deps) {
      this.deps = deps
    }
  }
  const build = () => autoMock(Orders, vi.fn, { overrides: [bind(Limit).toValue(5)], settings: { MODE: 'strict' } })

  it('gives each dependency, in whatever form, a mock that the test can reach', async () => {
    const { instance, mock } = build()
    const [stock, later, make, now, utc, clocks, notify, limit, mode] = instance.deps
    mock(Stock).reserve.mockReturnValue(true)
    expect([
      stock.reserve(),
      later().reserve(),
      make().reserve(),
      now().reserve(),
      stock instanceof Stock,
      limit,
      mode,
    ]).toEqual([true, true, true, true, true, 5, 'strict'])
    for (const use of [utc.now, clocks[0].now, notify, instance.log.info]) use('x')
    for (const spy of [mock(Clock, 'utc').now, mock(Clock).now, mock(Notify), mock(LOGGER).info])
      expect(spy.mock.calls).toEqual([['x']])
    expect(await stock).toBe(stock)
  })

  it('works with any mock function, and says what was not mocked', async () => {
    const { mock: nodeMock } = await import('node:test')
    const { instance, mock } = autoMock(
      class {
        static inject = [Stock]
        constructor(readonly stock) {}
      },
      () => nodeMock.fn(),
    )
    instance.stock.reserve()
    expect(mock(Stock).reserve.mock.callCount()).toBe(1)
    expect(() => build().mock(Limit)).toThrow('Limit was not mocked for Orders')
  })
})
