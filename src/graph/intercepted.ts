import type { Callable } from '../declare/binding-data.js'
import type { Call } from '../declare/interception.js'
import type { Key } from '../declare/keys.js'

/**
 * Stands in for `target`, sending each method call through `around`. Methods and accessors run on the target
 * itself, which keeps `#private` fields working, and the proxy sits on an empty shell, which allows frozen targets.
 */
export function intercepted(key: Key, target: unknown, around: Callable, deps: readonly unknown[]): unknown {
  if (typeof target !== 'object' || target === null) return target
  const wrappers = new Map<string, { readonly original: unknown; readonly wrapper: Callable }>()

  const wrap = (method: string, original: Callable): Callable => {
    const invoke = (args: readonly unknown[]): unknown => {
      const result = Reflect.apply(original, target, args)
      return result === target ? proxy : result
    }
    // `then` belongs to the promise machinery, and Object's methods to nobody.
    if (method === 'then' || method in Object.prototype) return (...args) => invoke(args)
    return (...args) => {
      const call: Call = { key, target, method, args, proceed: (others = args) => invoke(others) }
      return around(call, ...deps)
    }
  }

  const proxy: object = new Proxy(Object.create(Object.getPrototypeOf(target)), {
    get(_shell, name) {
      const original: unknown = Reflect.get(target, name)
      if (typeof original !== 'function' || name === 'constructor') return original
      if (typeof name === 'symbol') return original.bind(target)
      let known = wrappers.get(name)
      if (known?.original !== original) {
        known = { original, wrapper: wrap(name, original as Callable) }
        wrappers.set(name, known)
      }
      return known.wrapper
    },
    set: (_shell, name, value) => Reflect.set(target, name, value),
    has: (_shell, name) => Reflect.has(target, name),
    deleteProperty: (_shell, name) => Reflect.deleteProperty(target, name),
    ownKeys: () => Reflect.ownKeys(target),
    getOwnPropertyDescriptor(_shell, name) {
      const descriptor = Reflect.getOwnPropertyDescriptor(target, name)
      return descriptor && { ...descriptor, configurable: true }
    },
  })
  return proxy
}
