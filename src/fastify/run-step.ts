import { isThenable } from '../scope/disposal.js'
import type { RequestLife } from './life.js'

/**
 * What a step's end means for the request: a watcher's failure is not its failure, and a handler is its last step.
 * `outermost` is a handler whose result goes straight to Fastify.
 */
type Role = 'watcher' | 'hook' | 'handler' | 'outermost'

/** Runs a step, counting it as running until it returns or, if it gives a promise, until that settles. */
export function run(
  life: RequestLife,
  role: Role,
  step: (...args: never) => unknown,
  self: unknown,
  args: readonly unknown[],
): unknown {
  let result: unknown
  life.enter()
  try {
    result = life.call(step, self, args)
    if (result === life.reply) life.returnedReply = result !== undefined
    else if (isThenable(result)) return follow(life, role, result)
  } catch (error) {
    fail(life, role, error)
    throw error
  }
  life.leave()
  return result
}

function succeed(life: RequestLife, role: Role): void {
  if (role === 'handler' && life.stage === 'hooks') life.stage = 'idle'
  life.leave()
}

function fail(life: RequestLife, role: Role, error: unknown): void {
  if (role !== 'watcher') life.fail(error)
  life.leave()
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

function follow(life: RequestLife, role: Role, result: PromiseLike<unknown>): unknown {
  // A thenable such as a query builder runs once for each `then`, and Fastify is about to call it too.
  const promise = Promise.resolve(result)
  if (role === 'outermost') return new HandlerResult(life, promise)
  promise.then(
    () => succeed(life, role),
    (error: unknown) => fail(life, role, error),
  )
  return promise
}
