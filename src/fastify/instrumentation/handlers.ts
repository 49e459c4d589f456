// Wraps users' route handlers, not-found handlers and error handlers.

import type { EventEmitter } from 'node:events'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ModuleView } from '../../container/view.js'
import type { Module } from '../../declare/module.js'
import { asPromise, type Waiter } from '../../util/promises.js'
import { isForSocket } from '../compat/websocket.js'
import { type InstrumentedRoute, markHandler } from '../lifecycle/plugin-state.js'
import type { RequestContext } from '../lifecycle/request-context.js'
import { Call, type Callee } from './call.js'
import { type AnyFunction, transparentWrapper } from './functions.js'
import { injectionOf, type ResolveAndInvoke, type Use } from './injection.js'
import { contextOf } from './request-contexts.js'

const DIRECT: Callee = { name: 'handler', phase: 'before', isDirect: true }
const WRAPPED: Callee = { name: 'handler', phase: 'before', isDirect: false }
const FOR_SOCKET: Callee = { name: 'wsHandler', phase: 'during', isDirect: false }

/** Calls a handler once its dependencies have been made. */
class WaitingHandler implements Waiter {
  constructor(
    private readonly call: Call,
    private readonly use: Use,
    private readonly self: unknown,
    private readonly args: unknown[],
  ) {}

  made(resolved: unknown): void {
    try {
      const returned = this.use(resolved, this.self, this.args)
      // One that returns nothing will reply from a callback; a promise of nothing would have Fastify reply now.
      this.call.follow(asPromise(returned === undefined ? this.args[1] : returned))
    } catch (error) {
      this.failed(error)
    }
  }

  failed(error: unknown): void {
    this.call.follow(Promise.reject(error))
  }
}

function invoke(
  call: Call,
  handler: AnyFunction,
  injected: ResolveAndInvoke | undefined,
  self: unknown,
  args: unknown[],
): unknown {
  if (injected === undefined)
    return call.adopt(
      args.length === 2 ? Reflect.apply(handler, self, [args[0], args[1]]) : Reflect.apply(handler, self, args),
    )
  const { scope } = call.context
  const entry = injected.entryIn(scope.view as ModuleView)
  const resolved = entry.run(scope)
  if (entry.isPending(resolved) === false) return call.adopt(injected.use(resolved, self, args))
  resolved.waiter = new WaitingHandler(call, injected.use, self, args)
  return call
}

/** With `injected`, the call must be direct. The handler's dependencies are then resolved here, which saves a promise. */
function run(
  call: Call,
  handler: AnyFunction,
  injected: ResolveAndInvoke | undefined,
  self: unknown,
  args: unknown[],
): unknown {
  const { context } = call
  let result: unknown
  try {
    if (context.pluginState.uses.current === true)
      result = context.call(invoke, undefined, [call, handler, injected, self, args])
    else result = invoke(call, handler, injected, self, args)
    if (result === call || call.isFollowing === true) return result
  } catch (error) {
    call.threw(error)
    throw error
  }
  call.end()
  return result
}

/** A WebSocket handler counts as running until its socket has closed. */
function runForSocket(route: InstrumentedRoute, handler: AnyFunction, self: unknown, args: unknown[]): unknown {
  const context = contextOf(args[1] as FastifyRequest, undefined) as RequestContext
  context.handlerStarted(route)
  const step = context.startStep()
  ;(args[0] as EventEmitter).once('close', () => {
    context.responseClosed()
    step.end()
  })
  return run(new Call(context, FOR_SOCKET, undefined), handler, undefined, self, args)
}

/** `options.handler` tells whether Fastify calls the wrapper directly, or some other plugin wraps it in turn. */
export function instrumentHandler(
  route: InstrumentedRoute,
  handler: AnyFunction,
  options?: { handler?: unknown },
): AnyFunction {
  const injected = injectionOf(handler)?.resolveAndInvoke
  let isDirect: boolean | undefined
  const wrapper: AnyFunction = transparentWrapper(handler, function (first, second, ...rest) {
    const args = rest.length === 0 ? [first, second] : [first, second, ...rest]
    if (isForSocket(first, second)) return runForSocket(route, handler, this, args)
    const context = contextOf(first as FastifyRequest, second as FastifyReply)
    if (context === undefined) return handler.apply(this, args)
    const { replies } = context
    isDirect ??= options?.handler === wrapper
    const call =
      isDirect === true
        ? new Call(context, DIRECT, undefined)
        : new Call(context, WRAPPED, options && context.handlerStep)
    context.handlerStarted(route, call)
    try {
      const result = run(call, handler, isDirect === true ? injected : undefined, this, args)
      if ((result === undefined || result === second) && context.replies === replies) context.callbackOwed()
      return result
    } catch (error) {
      // Fastify would log this and ignore it too, but would then take a stream that is still held for an error.
      if (context.isDecided) return void context.reply?.send(error)
      throw error
    }
  })
  return markHandler(wrapper, route)
}

/** `module` is the one whose context it is set in. There is none for one that was set before the plugin. */
export function instrumentErrorHandler(handler: AnyFunction, module: Module | undefined): AnyFunction {
  return transparentWrapper(handler, function (...args) {
    const context = contextOf(args[1] as FastifyRequest, args[2] as FastifyReply)
    if (context === undefined) return handler.apply(this, args)
    const { replies } = context
    context.errorHandlerStarted(args[0], module ?? context.pluginState.container.plan.root)
    const result = run(new Call(context, WRAPPED, undefined), handler, undefined, this, args)
    if ((result === undefined || result === args[2]) && context.replies === replies) context.replyOwed()
    return result
  })
}
