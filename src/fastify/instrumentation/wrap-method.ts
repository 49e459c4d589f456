import type { FastifyInstance } from 'fastify'
import type { AnyFunction } from './functions.js'

/** `isDirect`: no other tool's replacement stands between `proceed` and Fastify's own method. */
type Adapter = (
  context: FastifyInstance,
  args: unknown[],
  proceed: (args: unknown[]) => unknown,
  isDirect: boolean,
) => unknown

/** Fastify's own methods, and the wrappers of this file that lead straight to one. */
const direct = new WeakSet<object>()

export const noteFastifysOwn = (method: object): void => void direct.add(method)

const methodsOf = (app: FastifyInstance): Record<string, AnyFunction | undefined> => app as never

/** Sends calls of one of the instance's public methods, also those on its child contexts, through `adapter`. */
export function wrapMethod(app: FastifyInstance, method: string, adapter: Adapter): void {
  const original = methodsOf(app)[method]
  if (typeof original !== 'function') return
  const wrapper: AnyFunction = function (...args) {
    return adapter(this as FastifyInstance, args, (adapted) => original.apply(this, adapted), direct.has(original))
  }
  if (direct.has(original)) direct.add(wrapper)
  methodsOf(app)[method] = wrapper
}

/**
 * {@link wrapMethod}, also of whatever replaces the method later. Tracing tools do that to wrap each hook, and
 * behind their wrapper neither its dependencies nor its parameters could be seen.
 */
export function keepMethodWrapped(app: FastifyInstance, method: string, adapter: Adapter): void {
  let isAdapted = false
  const define = (target: object, original: AnyFunction): void => {
    const front: AnyFunction = function (...args) {
      // A replacement calls the method that it found, which is an older one of these.
      if (isAdapted) return original.apply(this, args)
      const proceed = (adapted: unknown[]): unknown => {
        isAdapted = true
        try {
          return original.apply(this, adapted)
        } finally {
          isAdapted = false
        }
      }
      return adapter(this as FastifyInstance, args, proceed, direct.has(original))
    }
    if (direct.has(original)) direct.add(front)
    Object.defineProperty(target, method, {
      get: () => front,
      set(this: object, replacement: AnyFunction) {
        define(this, replacement)
      },
      enumerable: true,
      configurable: true,
    })
  }
  define(app, methodsOf(app)[method] as AnyFunction)
}
