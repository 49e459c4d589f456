import { EventEmitter } from 'node:events'
import { bind, Inject, Injectable, injector, injectorAsync, token, value } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { boot, codeOf, problemsOf } from '../support/boot.js'

class A {}
class B {}
const Name = token('Name')
const base = [bind(A).singleton(), bind(B).singleton(), bind(Name).toValue('ada')]
const build = async (type, options) => (await boot([base, bind(type)], options)).resolve(type)
const problem = async (type) =>
  (await problemsOf([base, bind(type)])).map((one) => `${codeOf(one)} ${one.message}`).join()

describe('a constructor’s dependencies', () => {
  @Injectable()
  class Decorated {
    constructor(
      readonly a: A,
      @Inject(Name) readonly name: string,
    ) {}
  }
  class Listed {
    static inject = [A, B] as const
    constructor(
      readonly a,
      readonly b,
    ) {}
  }

  it('come from emitted types and @Inject', async () => {
    expect(await build(Decorated)).toEqual({ a: expect.any(A), name: 'ada' })
  })

  it('come from static inject before decorators, and from the binding before both', async () => {
    @Injectable()
    class Both {
      static inject = [B] as const
      constructor(readonly got: A) {}
    }
    expect((await build(Both)).got).toBeInstanceOf(B)
    expect((await boot([bind(Both).toSelf([value(7)])])).resolve(Both).got).toBe(7)
  })

  it.each([Decorated, Listed])('are inherited from %o with its constructor', async (Parent) => {
    class Child extends Parent {
      field = 1
    }
    @Injectable()
    class Grandchild extends Child {}
    expect((await build(Grandchild)).a).toBeInstanceOf(A)
  })

  it('are a subclass’s own when it declares them', async () => {
    @Injectable()
    class Child extends Listed {
      constructor(b: B) {
        super('fixed', b)
      }
    }
    expect(await build(Child)).toEqual({ a: 'fixed', b: expect.any(B) })
  })

  it('are none for a subclass that calls its parent itself, or extends an old-style class', async () => {
    class Own extends Decorated {
      constructor() {
        super(new A(), 'own')
      }
    }
    class Emitter extends EventEmitter {}
    expect((await build(Own)).name).toBe('own')
    expect(await build(Emitter)).toBeInstanceOf(EventEmitter)
  })

  it('leave a default that has no class alone', async () => {
    @Injectable()
    class Defaults {
      constructor(
        readonly a: A,
        readonly size: number = 5,
      ) {}
    }
    expect((await build(Defaults)).size).toBe(5)
  })

  it('may be given by a getter, for a class declared later', async () => {
    class Early {
      static get inject() {
        return [A]
      }
      constructor(readonly a) {}
    }
    expect((await build(Early)).a).toBeInstanceOf(A)
  })
})

describe('boot refuses', () => {
  class Bare {
    constructor(
      readonly a,
      readonly b,
    ) {}
  }

  it('parameters that nothing declares, also when inherited', async () => {
    class Child extends Bare {}
    expect(await problem(Bare)).toMatch(/^UNDECLARED The constructor of Bare takes 2 .*tsx and esbuild.*static inject/s)
    expect(await problem(Child)).toMatch(/^UNDECLARED The constructor of Child takes 2/)
  })

  it('a subclass’s new parameters under its parent’s metadata', async () => {
    @Injectable()
    class Parent {
      constructor(_a: A) {}
    }
    class Child extends Parent {
      constructor(_b) {
        super(new A())
      }
    }
    expect(await problem(Child)).toMatch(/^UNDECLARED/)
  })

  it('a parameter whose type is erased, naming its position and the likely causes', async () => {
    interface Clock {
      now(): number
    }
    @Injectable()
    class Timer {
      constructor(_a: A, _clock: Clock) {}
    }
    expect(await problem(Timer)).toMatch(/argument 2 of Timer.*import type.*circular import.*@Inject/s)
  })

  it('a list that is too short, or holds undefined', async () => {
    expect(
      await problem(
        class Short extends Bare {
          static inject = [A]
        },
      ),
    ).toMatch(/^UNDECLARED .* list has 1/)
    expect(
      await problem(
        class Gap extends Bare {
          static inject = [A, undefined]
        },
      ),
    ).toMatch(/^UNDEFINED .*argument 2 of Gap.*circular/s)
  })
})

describe('properties and methods', () => {
  class Base {
    @Inject(A) a
  }
  class Widget extends Base {
    calls = []
    b
    @Inject(Name, B)
    setUp(name, b) {
      this.calls.push([name, b, this.a])
    }
  }

  it('are injected from decorators, base classes first, and from the binding, before onCreate', async () => {
    const seen = []
    const container = await boot([
      base,
      bind(Widget)
        .property('b', B)
        .onCreate((widget) => seen.push(widget.b)),
    ])
    expect(container.resolve(Widget).calls).toEqual([['ada', expect.any(B), expect.any(A)]])
    expect(seen).toEqual([expect.any(B)])
  })

  it('are injected into what a factory makes, whatever their names', async () => {
    const Bag = token('Bag')
    const odd = '"]; throw 1; //'
    const binding = bind(Bag).toFactory([], () => ({
      set(got) {
        this.got = got
      },
    }))
    const container = await boot([base, binding.property(odd, Name).method('set', [Name])])
    expect(container.resolve(Bag)).toMatchObject({ [odd]: 'ada', got: 'ada' })
  })

  it('are checked at boot', async () => {
    const [missing] = await problemsOf([bind(Base)])
    expect(missing.message).toContain('Nothing binds A (Base.a)')
  })

  it('are injected into an object that something else constructed', async () => {
    const widget = new Widget()
    expect((await boot(base)).resolve(injector(Widget))(widget)).toBe(widget)
    expect(widget.calls).toHaveLength(1)
    const slow = await boot([bind(A).toAsyncFactory([], async () => new A())])
    expect((await slow.resolve(injectorAsync(Base))(new Base())).a).toBeInstanceOf(A)
  })

  it('can be marked by a decorator of the user’s own', async () => {
    const points = new Map()
    const Wire = (key) => (target, name, index) => {
      const type = name === undefined ? target : target.constructor
      const found = points.get(type) ?? { parameters: [], properties: {} }
      points.set(type, found)
      if (name === undefined) found.parameters[index] = key
      else found.properties[name] = key
    }
    class Domain {
      @Wire(B) b
      constructor(
        readonly a: A,
        @Wire(Name) readonly name: string,
      ) {}
    }
    const made = await build(Domain, { injectionPoints: (type) => points.get(type) })
    expect(made).toEqual({ a: expect.any(A), name: 'ada', b: expect.any(B) })
  })
})
