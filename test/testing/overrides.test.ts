import { mock } from 'node:test'
import {
  bind,
  defineModule,
  intercept,
  LOGGER,
  moduleHook,
  route,
  routeModule,
  servicesOf,
  token,
} from 'fastify-scopes'
import { describe, expect, it, vi } from 'vitest'
import { boot, moduleOf } from '../support/boot.js'
import { faultsOf, matching, served } from '../support/wiring.js'

const Url = token('Url')
class Orders {
  static inject = [Url]
  constructor(readonly url) {}
  show() {
    return this.url
  }
}
class Stock extends Orders {}

describe('an override with .when(A)', () => {
  const real = bind(Url).toValue('real')
  const overrides = [bind(Url).toValue('fake').when(Orders)]

  it.each([
    ['one for both', real.when(Orders).when(Stock)],
    ['one for each', [real.when(Orders), real.when(Stock)]],
    ['a plain one', real],
    ['one for an ancestor', real.whenWithin(Orders).whenWithin(Stock)],
  ])('touches only A, where the binding is %s', async (_what, bindings) => {
    const container = await boot([bindings, bind(Orders), bind(Stock)], { overrides })
    expect([container.resolve(Orders).url, container.resolve(Stock).url]).toEqual(['fake', 'real'])
  })

  it('is unused if A does not ask for the key', () => {
    expect(faultsOf(moduleOf([real, bind(Stock)]), { overrides })).toEqual(matching(/override of Url matches no/))
  })
})

it('an override of LOGGER reaches every module, in a request and outside', async () => {
  class Logging extends Orders {
    static inject = [LOGGER]
  }
  const inner = defineModule({ name: 'inner', routes: [route('GET', '/', Logging, 'show')] })
  const app = await served(moduleOf([], { imports: [inner] }), { overrides: [bind(LOGGER).toValue('fake')] })
  expect([(await app.inject('/')).body, app.container.resolve(LOGGER)]).toEqual(['fake', 'fake'])
})

describe('moduleOverrides', () => {
  const connect = () => Promise.reject(new Error('no database'))
  const database = defineModule({
    name: 'database',
    binds: [bind(Url).toAsyncFactory([], connect).singleton()],
    exports: [Url],
    setup: connect,
    onStart: moduleHook([], connect),
  })
  const fake = defineModule({ name: 'database', binds: [bind(Url).toValue('memory')], exports: [Url] })
  const routes = [route('GET', '/', Orders, 'show')]
  const core = defineModule({ name: 'core', imports: [servicesOf(database)], exports: [database] })
  const orders = defineModule({ name: 'orders', imports: [core], routes })
  const root = moduleOf([], { routes: [routeModule('/orders', orders), routeModule('/db', database)] })

  it.each([
    ['itself', database],
    ['its name', 'database'],
  ])('replaces a module, given by %s, wherever it is imported, exported or mounted', async (_how, target) => {
    const app = await served(root, { moduleOverrides: [[target, fake]] })
    const inJob = await app.container.runInScope((scope) => scope.resolve(Url), { module: orders })
    expect([(await app.inject('/orders')).body, inJob]).toEqual(['memory', 'memory'])
  })

  it('keeps a global module global', async () => {
    const global = defineModule({ name: 'global', global: true })
    const module = moduleOf([], { imports: [global, defineModule({ name: 'orders', routes })] })
    expect((await (await served(module, { moduleOverrides: [[global, fake]] })).inject('/')).body).toBe('memory')
  })

  it('refuses one that matches nothing, leads to what it replaces, or is no pair', async () => {
    expect(faultsOf(root, { moduleOverrides: [['cache', fake]] })).toEqual(matching(/module cache matches no module/))
    await expect(boot(root, { moduleOverrides: [[database, core]] })).rejects.toThrow(/does not lead to the module/)
    await expect(boot(root, { moduleOverrides: [database, fake] })).rejects.toThrow(/list of pairs/)
  })
})

describe('a spy on an intercepted service', () => {
  async function intercepted() {
    class Mailer {
      #sent = 'real'
      send() {
        return this.#sent
      }
    }
    const around = vi.fn((call) => call.proceed())
    const container = await boot([
      bind(Mailer).singleton(),
      intercept(Mailer, [], around),
      intercept(Mailer, [], around),
    ])
    return { mailer: container.resolve(Mailer), around }
  }

  it('from Vitest sees the call, inside the rules, and can be restored', async () => {
    const { mailer, around } = await intercepted()
    const spy = vi.spyOn(mailer, 'send')
    expect([mailer.send(), around.mock.calls.length]).toEqual(['real', 2])
    expect(mailer.send).toHaveBeenCalledOnce()
    spy.mockReturnValue('fake')
    expect(mailer.send()).toBe('fake')
    spy.mockRestore()
    expect([mailer.send(), around.mock.calls.length]).toEqual(['real', 6])
  })

  it('from node:test does', async () => {
    const { mailer } = await intercepted()
    const spy = mock.method(mailer, 'send', () => 'fake')
    expect(mailer.send()).toBe('fake')
    spy.mock.restore()
    expect(mailer.send()).toBe('real')
  })

  it('that wraps what it reads, as Jest’s does, runs each rule once', async () => {
    const { mailer, around } = await intercepted()
    const original = mailer.send
    mailer.send = function () {
      return `spied ${original.call(this)}`
    }
    expect([mailer.send(), around.mock.calls.length]).toEqual(['spied real', 2])
    mailer.send = original
    expect([mailer.send(), around.mock.calls.length]).toEqual(['real', 4])
  })
})
