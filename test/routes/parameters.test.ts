import { bind, Controller, Delete, Get, Inject, injected, optional, route, token } from 'fastify-scopes'
import { autoMock } from 'fastify-scopes/testing'
import { describe, expect, it, vi } from 'vitest'
import { moduleOf } from '../support/boot.js'
import { deny, faultsOf, matching, newWarnings, served } from '../support/wiring.js'

const User = token('User')
const Shop = token('Shop')
const binds = [bind(User).toValue('ada'), bind(Shop).toValue('corner')]
const controlling = (...controllers) => moduleOf(binds, { controllers })
const routing = (type, options = {}, more = []) =>
  moduleOf([binds, more], { routes: [route('GET', '/', type, 'show', options)] })
const classOf = (body) => new Function(`return class Orders { ${body} }`)()
const bodyOf = async (module, url = '/') => (await (await served(module)).inject(url)).body

describe('@Inject on a handler’s parameter', () => {
  it('is built for that route alone', async () => {
    const make = vi.fn(() => 'ada')
    class Accounts {
      @Get('/me') me(request, _reply, @Inject(User) user, @Inject(optional(Shop)) shop) {
        return { url: request.url, user, shop }
      }
      @Get('/all') all() {
        return 'all'
      }
    }
    const app = await served(moduleOf([bind(User).toFactory([], make)], { controllers: [Accounts] }))
    await app.inject('/all')
    expect(make).not.toHaveBeenCalled()
    expect((await app.inject('/me')).json()).toEqual({ url: '/me', user: 'ada' })
  })

  it('works with route(), beside the option inject, and in a subclass', async () => {
    class Base {
      show(_request, _reply, user, @Inject(Shop) shop) {
        return `${user} ${shop}`
      }
    }
    expect(await bodyOf(routing(class extends Base {}, { inject: [User] }))).toBe('ada corner')
  })

  it('is read from the class that the controller is bound to', async () => {
    class Base {
      show(_request, _reply) {}
    }
    class Bound extends Base {
      show(_request, _reply, @Inject(User) user) {
        return user
      }
    }
    expect(await bodyOf(routing(Base, {}, [bind(Base).toClass(Bound)]))).toBe('ada')
  })

  it('is checked at boot', () => {
    class Accounts {
      show(_request, _reply, @Inject(token('Absent')) _absent) {}
    }
    expect(faultsOf(routing(Accounts))).toEqual(matching(/Nothing binds Absent \(argument 3 of Accounts.show\)/))
    expect(faultsOf(routing(Accounts, { inject: [User] }))[0]).toMatch(/Parameter 3 of Accounts.show has one key/)
    expect(faultsOf(moduleOf([bind(Accounts)]))).toEqual(matching(/Accounts.show .* handles no route/))
  })

  it('cannot take the place of request or reply', () => {
    expect(() => Inject(User)(class {}.prototype, 'show', 0)).toThrow(/after request and reply/)
  })
})

describe('a route’s handler is never called as an injection method', () => {
  it('but receives what @Inject lists on it', async () => {
    const wiped = []
    @Controller('/accounts')
    class Accounts {
      @Get() list() {
        return 'list'
      }
      @Inject(User) @Delete('/guarded', { onRequest: deny }) guarded(_request, _reply, user) {
        wiped.push(user)
      }
      @Delete() @Inject(User, Shop) wipe(_request, _reply, user, shop) {
        return wiped.push(`${user} ${shop}`)
      }
    }
    const app = await served(controlling(Accounts))
    await app.inject('/accounts')
    autoMock(Accounts, vi.fn)
    expect(wiped).toEqual([])
    await app.inject({ method: 'DELETE', url: '/accounts' })
    expect(wiped).toEqual(['ada corner'])
  })

  const calls = []
  class Plain {
    show(user) {
      calls.push(user)
    }
  }
  class Listed extends Plain {
    @Inject(User) show(user) {
      calls.push(user)
    }
  }
  const injectionPoints = (type) => (type === Plain ? { methods: { show: [User] } } : undefined)
  it.each([
    ['@Inject', Listed, bind(Listed), {}, /Listed.show .* after request and reply/],
    ['.method()', Plain, bind(Plain).method('show', [User]), {}, /Plain.show handles a route, so it is not called/],
    ['injectionPoints', Plain, bind(Plain), { injectionPoints }, /Plain.show handles a route, so it is not called/],
  ])('and boot warns where %s expects that', async (_how, type, binding, options, message) => {
    const warnings = await newWarnings(routing(type, {}, [binding.singleton()]), options)
    expect({ warnings, calls }).toEqual({ warnings: matching(message), calls: [] })
  })
})

describe('a parameter that nothing fills', () => {
  class Me {
    show(_request, _reply, _user, _shop) {}
  }
  it('is a warning', async () => {
    expect(await newWarnings(routing(Me, { inject: [User] }))).toEqual(matching(/Nothing fills parameter 4 of Me.show/))
  })

  it.each([
    ['show = async (request, { code }, user) => 1', 1],
    ['constructor() { this.show = function (request, reply, user, shop = 1) {} }', 1],
    ['show = (request, reply, user = 1, shop) => 1', 0],
    ['show = (request, reply, ...rest) => 1', 0],
    ['show = (request, reply,) => 1', 0],
    ['show = (1, 2, () => 1)', 0],
  ])('is counted in the field { %s }', async (body, count) => {
    expect(await newWarnings(routing(classOf(body)))).toEqual(
      matching(...Array(count).fill(/parameter 3 of Orders.show/)),
    )
  })

  it('is a warning on a plain route too', async () => {
    const after = (app) =>
      app
        .get('/a', { inject: [User] }, (_request, _reply, _user, _shop) => 1)
        .get(
          '/b',
          injected([User], (_user, _shop, _request, _reply) => 1),
        )
        .get(
          '/c',
          injected([User], (_user, _request, _reply) => 1),
        )
    expect(await newWarnings(moduleOf(binds), { after })).toEqual(matching(/GET \/a takes 4/, /GET \/b takes 4/))
  })

  it('is none if it has a default, also before one that is injected', async () => {
    class Lenient {
      show(_request, _reply, user = 'nobody', @Inject(Shop) shop = '') {
        return `${user} ${shop}`
      }
    }
    expect(await bodyOf(routing(Lenient))).toBe('nobody corner')
  })
})

describe('a route to a missing method', () => {
  it.each([
    'index() { return this.orders.show() }',
    '/* show */',
    'static show() {}',
    'static show = 1',
    'label = "show"',
    'index(show) { return this.mode === show || this.show === 1 }',
  ])('is a warning for { %s }', async (body) => {
    expect(await newWarnings(routing(classOf(body)))).toEqual(matching(/Orders has no method or field of that name/))
  })

  it.each([
    'show = () => 1',
    'other = 1\n show',
    '"show" = () => 1',
    'constructor() { this.show = () => 1 }',
    'constructor() { this.show ??= () => 1 }',
    'constructor() { Object.assign(this, { show: () => 1 }) }',
    'constructor() { Reflect.set(this, "show", () => 1) }',
    'constructor() { for (const name of ["show"]) this[name] = () => 1 }',
  ])('is not suspected for { %s }', async (body) => {
    expect(await newWarnings(routing(classOf(body)))).toEqual([])
  })

  it('is judged by the class that is constructed', async () => {
    class Abstract {}
    class Concrete extends Abstract {
      show = () => 'shown'
    }
    expect(await bodyOf(routing(Abstract, {}, [bind(Abstract).toClass(Concrete)]))).toBe('shown')
    expect(await newWarnings(routing(Concrete, {}, [bind(Concrete).toClass(Abstract)]))).toEqual(
      matching(/Abstract has no method/),
    )
  })
})

describe('something else in the place of request or reply', () => {
  const typed = (...types) => {
    const type = classOf('show(first, second) {}')
    Reflect.defineMetadata('design:paramtypes', types, type.prototype, 'show')
    return routing(class extends type {})
  }

  it('is told by the emitted types', async () => {
    expect(await newWarnings(typed(String))).toEqual(matching(/Parameter 1 .* as String, but it receives the request/))
    expect(await newWarnings(typed(Object, class Mailer {}))).toEqual(matching(/as Mailer, but it receives the reply/))
    expect(await newWarnings(typed(Object, Object))).toEqual([])
  })

  it('is told by a list that no parameter takes', async () => {
    expect(await newWarnings(routing(classOf('show(user) {}'), { inject: [User] }))).toEqual(
      matching(/comes after request and reply/),
    )
  })
})
