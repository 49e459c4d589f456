import { type AnyBinding, bind } from './binding.js'
import { isClass, type Key } from './keys.js'

/** Asked at boot for each needed key that no module binds. It answers with a binding, or with `undefined`. */
export type Fallback = (key: Key) => AnyBinding | undefined

/**
 * A {@link Fallback} that binds any class to itself, as a transient.
 * @example await app.register(fastifyScopes, { module: shop, fallback: selfBinding })
 */
export const selfBinding: Fallback = (key) => (isClass(key) ? bind(key) : undefined)
