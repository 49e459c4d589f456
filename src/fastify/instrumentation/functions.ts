export type Step = (this: unknown, ...args: unknown[]) => unknown

export type Options = Record<string, unknown>

export const isStep = (value: unknown): value is Step => typeof value === 'function'

export const isOptions = (value: unknown): value is Options => typeof value === 'object' && value !== null

const OF_ANY_FUNCTION: readonly PropertyKey[] = ['prototype', 'arguments', 'caller']

/** Gives a wrapper the name and the properties of `original`, which other plugins read. */
export function withPropertiesOf(original: object, wrapper: Step, except: readonly PropertyKey[] = []): Step {
  for (const key of Reflect.ownKeys(original)) {
    if (OF_ANY_FUNCTION.includes(key) || except.includes(key)) continue
    Object.defineProperty(wrapper, key, Object.getOwnPropertyDescriptor(original, key) as PropertyDescriptor)
  }
  return wrapper
}

/** Makes a wrapper pass for `original`: in its length too, in being async or not, and for `Reflect.getMetadata`. */
export const transparentWrapper = (original: Step, wrapper: Step): Step =>
  Object.setPrototypeOf(withPropertiesOf(original, wrapper), original)

/** False only where a function has no rest parameter, default or `arguments` that could reach `position`. */
export const mayRead = (step: Step, position: number): boolean =>
  step.length > position || /\.\.\.|arguments|native code|^[^)]*=[^>]/.test(Function.prototype.toString.call(step))
