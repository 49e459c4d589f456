// Runs a handler whose result goes straight to Fastify. Fastify takes any thenable, and calls its `then` once and at
// once, so a request needs no promise beyond the user's own.
import type { Waiter } from '../../compile/pending.js'
import type { ModuleView } from '../../container/view.js'
import type { RequestContext } from '../lifecycle/request-context.js'
import type { AnyFunction } from './functions.js'
import type { ResolveAndInvoke, Use } from './injection.js'
import { fail, promiseOf, succeed } from './call.js'

/** What Fastify gets in place of a handler's promise. One reaction then serves both it and the request's life. */
class HandlerResult {
  private fulfilled: AnyFunction | undefined = undefined
  private rejected: AnyFunction | undefined = undefined

  constructor(
    private readonly context: RequestContext,
    private readonly promise: Promise<unknown> | undefined,
  ) {}

  // biome-ignore lint/suspicious/noThenProperty: it is a thenable on purpose
  then(fulfilled: AnyFunction, rejected: AnyFunction): void {
    this.fulfilled = fulfilled
    this.rejected = rejected
    if (this.promise !== undefined) this.follow(this.promise)
  }

  follow(promise: Promise<unknown>): void {
    promise.then(this.succeeded.bind(this), this.failed.bind(this))
  }

  private succeeded(payload: unknown): void {
    succeed(this.context, 'handler')
    this.fulfilled?.(payload)
  }

  private failed(error: unknown): void {
    fail(this.context, 'handler', error)
    this.rejected?.(error)
  }
}

/** Calls a handler once its dependencies have been made. */
class WaitingHandler implements Waiter {
  constructor(
    private readonly result: HandlerResult,
    private readonly use: Use,
    private readonly self: unknown,
    private readonly args: unknown[],
  ) {}

  made(resolved: unknown): void {
    try {
      const returned = this.use(resolved, this.self, this.args)
      // One that returns nothing will reply from a callback; a promise of nothing would have Fastify reply now.
      this.result.follow(Promise.resolve(returned === undefined ? this.args[1] : returned))
    } catch (error) {
      this.failed(error)
    }
  }

  failed(error: unknown): void {
    this.result.follow(Promise.reject(error))
  }
}

function callHandler(
  context: RequestContext,
  handler: AnyFunction,
  resolveAndInvoke: ResolveAndInvoke | undefined,
  self: unknown,
  args: unknown[],
): unknown {
  if (resolveAndInvoke === undefined)
    return args.length === 2 ? handler.call(self, args[0], args[1]) : handler.apply(self, args)
  const { scope } = context
  const entry = resolveAndInvoke.entryIn(scope.view as ModuleView)
  const resolved = entry.run(scope)
  if (!entry.isPending(resolved)) return resolveAndInvoke.use(resolved, self, args)
  const result = new HandlerResult(context, undefined)
  resolved.waiter = new WaitingHandler(result, resolveAndInvoke.use, self, args)
  return result
}

/** `halves` are those of a handler that has dependencies. */
export function runHandler(
  context: RequestContext,
  handler: AnyFunction,
  resolveAndInvoke: ResolveAndInvoke | undefined,
  self: unknown,
  args: unknown[],
): unknown {
  let result: unknown
  context.stepStarted()
  try {
    if (context.pluginState.uses.current)
      result = context.call(callHandler, undefined, [context, handler, resolveAndInvoke, self, args])
    else result = callHandler(context, handler, resolveAndInvoke, self, args)
    if (result instanceof HandlerResult) return result
    const promise = promiseOf(context, result)
    if (promise !== undefined) return new HandlerResult(context, promise)
  } catch (error) {
    fail(context, 'handler', error)
    throw error
  }
  context.stepEnded()
  return result
}
