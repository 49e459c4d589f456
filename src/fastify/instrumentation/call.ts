import { isPlainPromise, isThenable } from '../../util/promises.js'
import type { RequestContext } from '../lifecycle/request-context.js'
import type { AnyFunction } from './functions.js'

/** What a step's end means for the request: a watcher's failure is not its failure, and a handler is its last step. */
type Role = 'watcher' | 'hook' | 'handler'

/** Runs a step, counting it as running until it returns or, if it gives a promise, until that settles. */
export function run(
  context: RequestContext,
  role: Role,
  step: AnyFunction,
  self: unknown,
  args: readonly unknown[],
): unknown {
  let result: unknown
  context.stepStarted()
  try {
    result = context.call(step, self, args)
    const promise = promiseOf(context, result)
    if (promise !== undefined) return follow(context, role, promise)
  } catch (error) {
    fail(context, role, error)
    throw error
  }
  context.stepEnded()
  return result
}

/** The promise that a step's result stands for, if any. The reply is a thenable too, but Fastify sees to that. */
export function promiseOf(context: RequestContext, result: unknown): Promise<unknown> | undefined {
  // A subclass of Promise may be as lazy as any other thenable.
  if (isPlainPromise(result)) return result
  if (result !== context.reply)
    return isThenable(result) ? (context.call(start, undefined, [result]) as Promise<unknown>) : undefined
  if (result !== undefined) context.returnedReply()
  return undefined
}

/** A thenable such as a query builder runs once for each `then`, so that is called once, as the request's code. */
const start = (thenable: PromiseLike<unknown>): Promise<unknown> =>
  new Promise((resolve, reject) => void thenable.then(resolve, reject))

export function succeed(context: RequestContext, role: Role): void {
  if (role === 'handler') context.handlerSettled()
  context.stepEnded()
}

export function fail(context: RequestContext, role: Role, error: unknown): void {
  if (role !== 'watcher') context.failed(error)
  context.stepEnded()
}

function follow(context: RequestContext, role: Role, promise: Promise<unknown>): Promise<unknown> {
  promise.then(
    () => succeed(context, role),
    (error: unknown) => fail(context, role, error),
  )
  return promise
}
