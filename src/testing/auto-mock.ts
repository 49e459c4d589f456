import { RootContainer } from '../container/container.js'
import { type AnyBinding, bind } from '../declare/binding.js'
import { BINDING } from '../declare/built-ins.js'
import { type Dependency, Form } from '../declare/dependencies.js'
import { type Class, type Constructor, type InstanceOf, isClass, isKey, type Key, nameOf } from '../declare/keys.js'
import { defineModule } from '../declare/module.js'
import { notMocked } from '../errors/running.js'
import { membersOf, parametersOf } from '../graph/collect/class-dependencies.js'
import type { GraphOptions } from '../graph/options.js'
import { obtain } from '../util/collections.js'
import { ignore } from '../util/promises.js'

/** A `T` whose methods are mock functions of type `Mock`. */
export type Mocked<T, Mock> = T extends (...args: never) => unknown
  ? T & Mock
  : T & { [K in keyof T]: T[K] extends (...args: never) => unknown ? Mock : T[K] }

/** The options of `autoMock`. */
export interface AutoMockOptions extends Pick<GraphOptions, 'settings' | 'injectionPoints'> {
  /** Bindings to use in place of mocks, as for values that are not objects. */
  readonly overrides?: readonly AnyBinding[] | undefined
}

/** What `autoMock` gives. */
export interface AutoMocked<T, Mock> {
  readonly instance: T
  /** The mock that the instance received for `key`, or for `named(key, name)`. */
  mock<K extends Key>(key: K, name?: string): Mocked<InstanceOf<K>, Mock>
}

/** Makes a mock function for each property that is read. A token's mock can also be called itself. */
function mockOf(key: Key, createMock: () => unknown): unknown {
  const target = (isClass(key) ? Object.create(key.prototype as object) : createMock()) as Record<PropertyKey, unknown>
  return new Proxy(target, {
    get(_target, name) {
      const inherited = typeof target === 'function' ? name in target : name in Object.prototype
      // A mock must not look like a promise, a disposable or a test runner's matcher.
      if (typeof name === 'symbol' || name === 'then' || name === 'asymmetricMatch')
        return Object.hasOwn(target, name) ? target[name] : undefined
      if (!inherited && !Object.hasOwn(target, name)) define(target, name, createMock())
      return target[name]
    },
    set: (_target, name, value) => define(target, name, value),
  })
}

const define = (target: object, name: PropertyKey, value: unknown): boolean =>
  Reflect.defineProperty(target, name, { value, writable: true, enumerable: true, configurable: true })

interface Wanted {
  readonly key: Key
  readonly name?: string
  readonly collection?: boolean
}

function keysIn(dependency: unknown): Wanted[] {
  if (isKey(dependency)) return dependency === BINDING ? [] : [{ key: dependency }]
  if (!(dependency instanceof Form)) return []
  const { shape } = dependency
  if (shape.form === 'named') return [{ key: shape.key, name: shape.name }]
  if (shape.form === 'bundle') return Object.values(shape.fields).flatMap(keysIn)
  if (shape.form === 'all') return [{ key: shape.key, collection: true }]
  return 'inner' in shape && !(shape.form === 'deferred' && shape.how === 'keyed') ? keysIn(shape.inner) : []
}

/**
 * Builds one class with a mock for each of its dependencies. `all(K)` gets one mock, and `keyed(K)` gets the overrides.
 * `mock(key)` throws for a key that the class does not depend on.
 * @example
 * const { instance, mock } = autoMock(Orders, vi.fn)
 * mock(Mailer).send.mockResolvedValue(undefined)
 */
export function autoMock<C extends Constructor & Class, Mock>(
  type: C,
  createMock: () => Mock,
  { overrides = [], ...options }: AutoMockOptions = {},
): AutoMocked<InstanceOf<C>, Mock> {
  const declared = [
    ...parametersOf(type, undefined, options, { fault: ignore, warn: ignore }),
    ...membersOf(type, [], options).flatMap(({ deps }) => deps),
  ]
  const mocks = new Map<Key, Map<string | undefined, unknown>>()
  const binds = declared.flatMap(keysIn).flatMap(({ key, name, collection }): AnyBinding[] => {
    if (overrides.some(({ data }) => data.key === key && data.name === name)) return []
    const mock = obtain(
      obtain(mocks, key, () => new Map()),
      name,
      () => mockOf(key, createMock),
    )
    // A factory, not a value, so that `factory(K)` and `fresh(K)` accept it.
    const binding = bind(key).toFactory([], () => mock)
    return [collection ? binding.append() : (name === undefined ? binding : binding.named(name)).replace()]
  })
  const module = defineModule({ name: 'autoMock', binds: [binds, overrides, bind(type as Class).replace()] })
  const container = new RootContainer(module, { ...options, settings: options.settings ?? {} })
  container.plan.seal()
  container.compiler.booted = true
  const scope = container.runtime.root.createScope()
  // The test calls the instance from outside any request, and its `current` must still reach the mocks.
  container.runtime.current.getStore = () => ({ scope })
  return {
    instance: scope.resolve(type as Dependency) as InstanceOf<C>,
    mock: (key, name) => {
      if (!mocks.get(key)?.has(name)) throw notMocked(nameOf(key), nameOf(type))
      return mocks.get(key)?.get(name) as never
    },
  }
}
