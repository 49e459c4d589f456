import { isThenable } from '../../scope/promises.js'
import type { RequestLife } from '../life/request-life.js'
import type { Step } from './functions.js'

/**
 * What a step's end means for the request: a watcher's failure is not its failure, and a handler is its last step.
 * `outermost` is a handler whose result goes straight to Fastify.
 */
type Role = 'watcher' | 'hook' | 'handler' | 'outermost'

/** Runs a step, counting it as running until it returns or, if it gives a promise, until that settles. */
export function run(life: RequestLife, role: Role, step: Step, self: unknown, args: readonly unknown[]): unknown {
  let result: unknown
  life.stepStarted()
  try {
    result = life.call(step, self, args)
    if (result instanceof Promise) return follow(life, role, result)
    if (result !== life.reply) {
      if (isThenable(result)) return follow(life, role, life.call(start, undefined, [result]) as Promise<unknown>)
    } else if (result !== undefined) life.returnedReply()
  } catch (error) {
    fail(life, role, error)
    throw error
  }
  life.stepEnded()
  return result
}

/** A thenable such as a query builder runs once for each `then`, so that is called once, as the request's code. */
const start = (thenable: PromiseLike<unknown>): Promise<unknown> =>
  new Promise((resolve, reject) => void thenable.then(resolve, reject))

function succeed(life: RequestLife, role: Role): void {
  if (role === 'handler') life.handlerSettled()
  life.stepEnded()
}

function fail(life: RequestLife, role: Role, error: unknown): void {
  if (role !== 'watcher') life.failed(error)
  life.stepEnded()
}

/** A handler's promise as Fastify itself gets it. One reaction then serves both, which saves a request a promise. */
class HandlerResult {
  constructor(
    private readonly life: RequestLife,
    private readonly promise: Promise<unknown>,
  ) {}

  // biome-ignore lint/suspicious/noThenProperty: Fastify takes any thenable from a handler
  then(fulfilled: (payload: unknown) => void, rejected: (error: unknown) => void): void {
    const { life } = this
    this.promise.then(
      (payload) => {
        succeed(life, 'handler')
        fulfilled(payload)
      },
      (error: unknown) => {
        fail(life, 'handler', error)
        rejected(error)
      },
    )
  }
}

function follow(life: RequestLife, role: Role, result: Promise<unknown>): unknown {
  // A subclass of Promise may be as lazy as any other thenable.
  const promise = result.constructor === Promise ? result : (life.call(start, undefined, [result]) as Promise<unknown>)
  if (role === 'outermost') return new HandlerResult(life, promise)
  promise.then(
    () => succeed(life, role),
    (error: unknown) => fail(life, role, error),
  )
  return promise
}
