import { isPlainPromise, isThenable } from '../../util/promises.js'
import type { RequestContext } from '../lifecycle/request-context.js'
import { Step, type StepRole } from '../lifecycle/steps.js'
import type { AnyFunction } from './functions.js'

/** What is the same for each call of one hook or handler. */
export interface Callee {
  /** Fastify's name for the hook, or `handler`. */
  readonly name: string
  /** The failure of one that only observes is not the request's. */
  readonly phase: StepRole
  /** Its result goes straight to Fastify, and not through another plugin's wrapper. */
  readonly isDirect: boolean
}

/**
 * One call of a hook or handler, which lasts until its promise settles. Fastify takes any thenable, and calls its `then`
 * once and at once. So it gets this in place of the promise, and one reaction serves both it and the request.
 */
export class Call extends Step {
  /** It lasts until a promise settles. */
  isFollowing = false
  private fulfilled: AnyFunction | undefined = undefined
  private rejected: AnyFunction | undefined = undefined

  constructor(
    readonly context: RequestContext,
    readonly callee: Callee,
    wrapper: Step | undefined,
  ) {
    // The reply waits for an `onError` hook.
    super(context, callee.name === 'onError' ? 'during' : callee.phase, wrapper)
  }

  /**
   * Takes what the function has returned, and gives what to return in its place. Call it where the function was called:
   * Fastify then goes on in the request's asynchronous context, and the next call need not enter that again.
   */
  adopt(result: unknown): unknown {
    const promise = promiseOf(this.context, result)
    if (promise === undefined) return result
    this.follow(promise)
    return this.callee.isDirect === true ? this : promise
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a thenable on purpose
  then(fulfilled: AnyFunction, rejected: AnyFunction): void {
    this.fulfilled = fulfilled
    this.rejected = rejected
  }

  follow(promise: Promise<unknown>): void {
    this.isFollowing = true
    promise.then(this.succeeded.bind(this), this.threw.bind(this))
  }

  threw(error: unknown): void {
    if (this.callee.phase !== 'aside') this.context.failed(error)
    this.end()
    this.rejected?.(error)
  }

  private succeeded(value: unknown): void {
    this.context.callSucceeded(this.callee.name)
    this.end()
    this.fulfilled?.(value)
  }
}

/** The promise that a call's result stands for, if any. The reply is a thenable too, but Fastify sees to that. */
function promiseOf(context: RequestContext, result: unknown): Promise<unknown> | undefined {
  if (result === undefined) return undefined
  // A subclass of Promise may be as lazy as any other thenable.
  if (isPlainPromise(result)) return result
  if (result === context.reply || !isThenable(result)) return undefined
  return start(result)
}

/** A thenable such as a query builder runs once for each `then`, so that is called once, as the request's code. */
const start = (thenable: PromiseLike<unknown>): Promise<unknown> =>
  new Promise((resolve, reject) => void thenable.then(resolve, reject))
