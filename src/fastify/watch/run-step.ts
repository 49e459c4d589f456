import { isPlainPromise, isThenable } from '../../util/promises.js'
import type { RequestLife } from '../life/request-life.js'
import type { Step } from './functions.js'

/** What a step's end means for the request: a watcher's failure is not its failure, and a handler is its last step. */
type Role = 'watcher' | 'hook' | 'handler'

/** Runs a step, counting it as running until it returns or, if it gives a promise, until that settles. */
export function run(life: RequestLife, role: Role, step: Step, self: unknown, args: readonly unknown[]): unknown {
  let result: unknown
  life.stepStarted()
  try {
    result = life.call(step, self, args)
    const promise = promiseOf(life, result)
    if (promise !== undefined) return follow(life, role, promise)
  } catch (error) {
    fail(life, role, error)
    throw error
  }
  life.stepEnded()
  return result
}

/** The promise that a step's result stands for, if any. The reply is a thenable too, but Fastify sees to that. */
export function promiseOf(life: RequestLife, result: unknown): Promise<unknown> | undefined {
  // A subclass of Promise may be as lazy as any other thenable.
  if (isPlainPromise(result)) return result
  if (result !== life.reply)
    return isThenable(result) ? (life.call(start, undefined, [result]) as Promise<unknown>) : undefined
  if (result !== undefined) life.returnedReply()
  return undefined
}

/** A thenable such as a query builder runs once for each `then`, so that is called once, as the request's code. */
const start = (thenable: PromiseLike<unknown>): Promise<unknown> =>
  new Promise((resolve, reject) => void thenable.then(resolve, reject))

export function succeed(life: RequestLife, role: Role): void {
  if (role === 'handler') life.handlerSettled()
  life.stepEnded()
}

export function fail(life: RequestLife, role: Role, error: unknown): void {
  if (role !== 'watcher') life.failed(error)
  life.stepEnded()
}

function follow(life: RequestLife, role: Role, promise: Promise<unknown>): Promise<unknown> {
  promise.then(
    () => succeed(life, role),
    (error: unknown) => fail(life, role, error),
  )
  return promise
}
