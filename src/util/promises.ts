export const DONE: Promise<void> = Promise.resolve()

/** Node fires a longer timer at once. */
export const LONGEST_TIMER = 2 ** 31 - 1

export const ignore = (): void => {}

/** A promise of no subclass. */
export const isPlainPromise = (value: unknown): value is Promise<unknown> =>
  value instanceof Promise && value.constructor === Promise

/** `Promise.resolve`, without the call where there is nothing to do. */
export const asPromise = (work: unknown): Promise<unknown> => (isPlainPromise(work) ? work : Promise.resolve(work))

export const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  value !== undefined && value !== null && typeof (value as PromiseLike<unknown>).then === 'function'

export const isAsyncFunction = (fn: unknown): boolean => Object.prototype.toString.call(fn) === '[object AsyncFunction]'

/** Takes the result of something that had to wait, without a promise. Neither method may throw. */
export interface Waiter {
  made(instance: unknown): void
  failed(error: unknown): void
}
