import type { Callable } from '../declare/binding-data.js'
import type { Call, Interceptor } from '../declare/interception.js'
import type { Key } from '../declare/keys.js'
import { isClassSyntax } from './collect/class-syntax.js'

interface Interception {
  readonly target: object
  readonly rule: Interceptor
}

const interceptions = new WeakMap<object, Interception>()

const DATA = new Set(
  'Array ArrayBuffer SharedArrayBuffer Map Set WeakMap WeakSet Date RegExp Promise URL URLSearchParams Error'.split(
    ' ',
  ),
)

/** The instance that stands behind any number of rules. */
export function behindInterception<T>(value: T): T {
  const inner = interceptions.get(value as object)
  return inner === undefined ? value : behindInterception(inner.target as T)
}

function isUnder(value: object, rule: Interceptor): boolean {
  const inner = interceptions.get(value)
  return inner !== undefined && (inner.rule === rule || isUnder(inner.target, rule))
}

/** Node's own functions refuse a proxy in place of data. A class that extends `Map`, say, is a service. */
function isPlainData(value: object): boolean {
  const kind: string | undefined = Object.getPrototypeOf(value)?.constructor?.name
  if (kind !== undefined && kind !== 'Object') return DATA.has(kind) || ArrayBuffer.isView(value)
  if (Object.getPrototypeOf(Object.getPrototypeOf(value) ?? Object.prototype) !== null) return false
  const fields = Object.values(Object.getOwnPropertyDescriptors(value))
  // An object with no field at all may be a proxy that makes its methods on demand.
  return fields.length > 0 && fields.every((field) => 'value' in field && typeof field.value !== 'function')
}

const isConstructor = (fn: Callable): boolean =>
  isClassSyntax(fn) || Object.getOwnPropertyNames(fn.prototype ?? {}).length > 1

/**
 * Stands in for `target`, sending each method call through the rule. Methods and accessors run on the target
 * itself, which keeps `#private` fields working, and the proxy sits on an empty shell, which allows frozen targets.
 */
export function intercepted(key: Key, target: unknown, rule: Interceptor, deps: readonly unknown[]): unknown {
  if (typeof target !== 'object' || target === null) return target
  if (isUnder(target, rule) || (!interceptions.has(target) && isPlainData(target))) return target
  const instance = behindInterception(target)
  const wrappers = new Map<string, { readonly original: unknown; readonly wrapper: Callable }>()

  const wrap = (method: string, original: Callable): Callable => {
    const invoke = (args: readonly unknown[]): unknown => {
      const result = Reflect.apply(original, target, args)
      return result === target ? proxy : result
    }
    // `then` belongs to the promise machinery, and Object's methods to no service.
    const isWatched = method !== 'then' && !(method in Object.prototype)
    // A proxy keeps the properties of a field that is a callable client.
    return new Proxy(original, {
      apply: (_original, self, args) => {
        // A spy that has taken the method's place calls it on the instance, and that call has been through the rule.
        if (self === instance) return Reflect.apply(original, self, args)
        const call: Call = { key, target, method, args, proceed: (others = args) => invoke(others) }
        return isWatched ? rule.around(call, ...deps) : invoke(args)
      },
      get: (_original, name) => Reflect.get(original, name),
    })
  }

  const proxy: object = new Proxy(Object.create(Object.getPrototypeOf(target)), {
    get(_shell, name) {
      const original = Reflect.get(target, name) as Callable
      if (typeof original !== 'function' || name === 'constructor') return original
      if (typeof name === 'symbol') return original.bind(target)
      let known = wrappers.get(name)
      if (known?.original !== original) {
        known = { original, wrapper: isConstructor(original) ? original : wrap(name, original) }
        wrappers.set(name, known)
      }
      return known.wrapper
    },
    set: (_shell, name, value) => Reflect.set(target, name, value),
    // A proxy may report a property as fixed only if its shell has it so.
    defineProperty: (shell, name, descriptor) =>
      Reflect.defineProperty(descriptor.configurable === false ? shell : target, name, descriptor),
    has: (_shell, name) => Reflect.has(target, name),
    deleteProperty: (_shell, name) => Reflect.deleteProperty(target, name),
    ownKeys: () => Reflect.ownKeys(target),
    getOwnPropertyDescriptor(_shell, name) {
      const descriptor = Reflect.getOwnPropertyDescriptor(target, name)
      return descriptor && { ...descriptor, configurable: true }
    },
  })
  interceptions.set(proxy, { target, rule })
  return proxy
}

/** {@link intercepted} for an alias, which has no lifetime to keep a proxy in, and must give the same one each time. */
export function interceptedAlias(key: Key, rule: Interceptor): Callable {
  const known = new WeakMap<object, { readonly deps: readonly unknown[]; readonly proxy: unknown }>()
  return (target, ...deps) => {
    const last = known.get(target as object)
    if (last?.deps.every((dep, index) => dep === deps[index])) return last.proxy
    const proxy = intercepted(key, target, rule, deps)
    if (proxy !== target) known.set(target as object, { deps, proxy })
    return proxy
  }
}
