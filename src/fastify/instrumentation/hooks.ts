// Wraps users' hooks, so that a request knows when its code is running. Fastify cannot tell that: after an early reply,
// a timeout or a lost connection, it moves on, or stops, without waiting for the code.
import { types } from 'node:util'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { ignore } from '../../util/promises.js'
import type { RequestContext } from '../lifecycle/request-context.js'
import { ENDED } from '../lifecycle/steps.js'
import { Call, type Callee } from './call.js'
import { type AnyFunction, transparentWrapper } from './functions.js'
import { contextOf } from './request-contexts.js'
import { timeToCallDone } from './takes-done.js'

/** How many arguments come before `done`, and the hook's phase. */
const HOOKS = {
  onRequest: [2, 'before'],
  preParsing: [3, 'before'],
  preValidation: [2, 'before'],
  preHandler: [2, 'before'],
  preSerialization: [3, 'during'],
  onSend: [3, 'during'],
  onError: [3, 'aside'],
  onResponse: [2, 'aside'],
  onTimeout: [2, 'aside'],
  onRequestAbort: [1, 'aside'],
} as const

export type HookName = keyof typeof HOOKS

export const isRequestHook = (name: unknown): name is HookName => Object.hasOwn(HOOKS, name as string)

interface Hook extends Callee {
  /** How many milliseconds it may take to call `done` once it has returned. */
  timeout: number
}

/** The call of a hook that may end by calling `done`. */
class CallbackCall extends Call {
  private progress: 'called' | 'returned' | 'done' = 'called'
  private timer: NodeJS.Timeout | undefined = undefined

  constructor(
    context: RequestContext,
    private readonly hook: Hook,
    private readonly done: AnyFunction,
  ) {
    super(context, hook, undefined)
  }

  calledBack(error: unknown, payload: unknown): void {
    const { context, hook, done } = this
    const hasReturned = this.progress === 'returned'
    this.progress = 'done'
    if (error && hook.phase !== 'aside') context.failed(error)
    else context.callSucceeded(hook.name)
    if (hook.phase === 'aside') hook.timeout = Number.POSITIVE_INFINITY
    if (!hasReturned) {
      done(error, payload)
      return
    }
    clearTimeout(this.timer)
    const step = this.state === ENDED ? context.startStep() : this
    if (hook.phase === 'before') context.calledBack(context.leadsToBody(hook.name))
    try {
      done(error, payload)
    } finally {
      step.end()
    }
  }

  /** The hook has returned no promise. `replies` is how many there had been when it started. */
  returned(result: unknown, replies: number): void {
    const { context, hook } = this
    if (this.progress === 'done') {
      this.end()
      return
    }
    this.progress = 'returned'
    // A hook that leads up to the reply may send one in place of calling `done`, so it cannot count as running.
    if (hook.phase === 'before' && context.replies === replies) context.callbackOwed()
    if (hook.phase === 'before' || hook.timeout === 0 || (result !== undefined && result === context.reply)) this.end()
    else if (hook.phase === 'during') context.replyHookReturned(this)
    else if (Number.isFinite(hook.timeout)) this.timer = setTimeout(() => this.timedOut(), hook.timeout)
  }

  private timedOut(): void {
    if (Number.isFinite(this.hook.timeout)) this.hook.timeout = 0
    this.end()
  }
}

export interface HookOptions {
  /** Fastify calls the wrapper itself. */
  readonly isDirect: boolean
  /** The function that the user wrote, where another plugin has wrapped it. */
  readonly author?: AnyFunction
}

/** The wrapper does no more than call `fn` for a request that the plugin does not serve. */
export function instrumentHook(name: HookName, fn: AnyFunction, { isDirect, author = fn }: HookOptions): AnyFunction {
  const [arity, phase] = HOOKS[name]
  const timeout = phase === 'aside' ? timeToCallDone(author, arity) : Number.POSITIVE_INFINITY
  const hook: Hook = { name, phase, isDirect, timeout }
  const isAsync = types.isAsyncFunction(fn)
  const invoke = (self: unknown, request: unknown, reply: unknown, payload: unknown, done: unknown): unknown => {
    // Each hook is the prototype of its wrapper and so has a shape of its own, on which `fn.call` would be slow to find.
    if (arity === 2) return Reflect.apply(fn, self, [request, reply, done])
    return arity === 3
      ? Reflect.apply(fn, self, [request, reply, payload, done])
      : Reflect.apply(fn, self, [request, done])
  }
  const run = (call: Call, self: unknown, request: unknown, reply: unknown, payload: unknown, done: unknown): unknown =>
    call.adopt(invoke(self, request, reply, payload, done))

  return transparentWrapper(fn, function (request, reply, payload, fourth) {
    const given = arity === 2 ? payload : arity === 3 ? fourth : reply
    const context = contextOf(request as FastifyRequest, arity > 1 ? (reply as FastifyReply) : undefined)
    if (context === undefined) return invoke(this, request, reply, payload, given)
    context.hookStarted(name)
    if (phase === 'before') context.hookReached(context.leadsToBody(name))
    else if (name === 'onSend') context.replyHookDue(payload, true)
    else if (name === 'onError') context.failed(payload)

    const { replies } = context
    const callback =
      isAsync === true || given === undefined ? undefined : new CallbackCall(context, hook, given as AnyFunction)
    const call = callback ?? new Call(context, hook, undefined)
    const done = callback === undefined ? given : callback.calledBack.bind(callback)
    let result: unknown
    try {
      if (context.pluginState.uses.current === true)
        result = context.call(run, undefined, [call, this, request, reply, payload, done])
      else result = run(call, this, request, reply, payload, done)
      if (call.isFollowing === true) return result
    } catch (error) {
      call.threw(error)
      throw error
    }
    if (callback === undefined) call.end()
    else callback.returned(result, replies)
    return result
  })
}

/** For an `onSend` hook that only records the status, and so can wait until the commit has decided that. */
export function instrumentObserver(hook: AnyFunction): AnyFunction {
  return transparentWrapper(hook, function (request, reply, payload, done) {
    const context = contextOf(request as FastifyRequest, reply as FastifyReply)
    if (context === undefined) return hook.call(this, request, reply, payload, done)
    context.observeAnswer(payload, () => hook.call(this, request, reply, payload, ignore))
    return void (done as AnyFunction)(null, payload)
  })
}
