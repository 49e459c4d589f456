// Wraps users' hooks and handlers, so that a request knows when its code is running. No hook can tell that: after an
// early reply, a timeout or a lost connection, Fastify moves on, or stops, without waiting for it.
import type { EventEmitter } from 'node:events'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Module } from '../../declare/module.js'
import { ignore, isThenable } from '../../util/promises.js'
import type { InstrumentedRoute } from '../lifecycle/plugin-state.js'
import { REQUEST_CONTEXT, type RequestContext, type Tracked } from '../lifecycle/request-context.js'
import { type AnyFunction, mayRead, transparentWrapper } from './functions.js'
import { injectionOf } from './injection.js'
import type { RequestContexts } from './request-contexts.js'
import { runHandler } from './run-handler.js'
import { run } from './call.js'

/** How many arguments come before `done`, and whether the hook leads up to the reply, is part of it, or watches. */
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

/** `author` is the function that the user wrote, where another plugin has wrapped it into `hook`. */
export function instrumentHook(
  contexts: RequestContexts,
  name: HookName,
  hook: AnyFunction,
  author = hook,
): AnyFunction {
  const [arity, phase] = HOOKS[name]
  // Nothing waits for a watcher, so one that takes no `done` and returns no promise goes unnoticed in Fastify.
  const endsOnReturn = phase === 'aside' && !mayRead(author, arity)

  return transparentWrapper(hook, function (...args) {
    const context = contexts.contextOf(args[0] as FastifyRequest, arity > 1 ? (args[1] as FastifyReply) : undefined)
    context.hookStarted(name)
    if (phase === 'before') context.hookReached(context.leadsToBody(name))
    else if (name === 'onSend') context.replyHookDue(args[2], true)
    else if (name === 'onError') context.failed(args[2])
    const done = args[arity] as AnyFunction | undefined
    const { replies } = context
    let state = 'called' as 'called' | 'waiting' | 'done'
    const calledBack = (...results: unknown[]): void => {
      if (results[0] && phase !== 'aside') context.failed(results[0])
      if (name === 'preSerialization') context.replyHookDue(undefined, false)
      if (state !== 'waiting' || phase === 'before') context.stepStarted()
      if (state === 'waiting' && phase === 'before') context.calledBack(context.leadsToBody(name))
      state = 'done'
      try {
        done?.(...results)
      } finally {
        context.stepEnded()
      }
    }
    if (done !== undefined) args[arity] = calledBack
    const result = run(context, phase === 'aside' ? 'watcher' : 'hook', hook, this, args)
    if (result !== context.reply && isThenable(result)) {
      if (name === 'preSerialization') result.then(() => context.replyHookDue(undefined, false), ignore)
      return result
    }
    if (state === 'done' || endsOnReturn || done === undefined) return result
    // A hook that leads up to the reply may send one in place of calling `done`, so it cannot count as running.
    if (phase === 'before' && context.replies === replies) context.callbackOwed()
    if (phase !== 'before' && result !== undefined && result === context.reply) return result
    if (phase !== 'before') context.stepStarted()
    state = 'waiting'
    return result
  })
}

/**
 * @fastify/otel and Sentry end a request's span in an `onSend` hook of this name, with the status of that moment. It
 * changes nothing, so it can wait until the commit has decided the status.
 */
export const endsSpan = (hook: AnyFunction): boolean => hook.name === 'finalizeResponseSpanHook' && hook.length === 4

export function instrumentSpanEnd(contexts: RequestContexts, hook: AnyFunction): AnyFunction {
  return transparentWrapper(hook, function (request, reply, payload, done) {
    const context = contexts.contextOf(request as FastifyRequest, reply as FastifyReply)
    context.observeAnswer(payload, () => hook.call(this, request, reply, payload, ignore))
    ;(done as AnyFunction)(null, payload)
  })
}

/** @fastify/websocket calls a handler with (socket, request). */
export const isForSocket = (first: unknown, second: unknown): boolean =>
  (first as Tracked)[REQUEST_CONTEXT] === undefined && (second as Tracked | undefined)?.[REQUEST_CONTEXT] !== undefined

/** A WebSocket handler counts as running until its socket has closed. */
function runForSocket(
  context: RequestContext,
  route: InstrumentedRoute,
  handler: AnyFunction,
  self: unknown,
  args: unknown[],
): unknown {
  context.handlerStarted(route)
  context.stepStarted()
  ;(args[0] as EventEmitter).once('close', () => {
    context.responseClosed()
    context.stepEnded()
  })
  return run(context, 'hook', handler, self, args)
}

/** `options.handler` tells whether Fastify calls the wrapper directly, or some other plugin wraps it in turn. */
export function instrumentHandler(
  contexts: RequestContexts,
  route: InstrumentedRoute,
  handler: AnyFunction,
  options?: { handler?: unknown },
): AnyFunction {
  const resolveAndInvoke = injectionOf(handler)?.resolveAndInvoke
  const wrapper: AnyFunction = transparentWrapper(handler, function (...args) {
    const [first, second] = [args[0], args[1]]
    if (isForSocket(first, second)) {
      return runForSocket(contexts.contextOf(second as FastifyRequest), route, handler, this, args)
    }
    const context = contexts.contextOf(first as FastifyRequest, second as FastifyReply)
    const { replies } = context
    context.handlerStarted(route)
    try {
      const result =
        options?.handler === wrapper
          ? runHandler(context, handler, resolveAndInvoke, this, args)
          : run(context, 'handler', handler, this, args)
      if ((result === undefined || result === second) && context.replies === replies) context.callbackOwed()
      return result
    } catch (error) {
      // Fastify would log this and ignore it too, but would then take a stream that is still held for an error.
      if (context.isDecided) return void context.reply?.send(error)
      throw error
    }
  })
  return wrapper
}

/** `module` is the one whose context it is set in. */
export function instrumentErrorHandler(contexts: RequestContexts, handler: AnyFunction, module: Module): AnyFunction {
  return transparentWrapper(handler, function (...args) {
    const context = contexts.contextOf(args[1] as FastifyRequest, args[2] as FastifyReply)
    const { replies } = context
    context.errorHandlerStarted(args[0], module)
    const result = run(context, 'handler', handler, this, args)
    if ((result === undefined || result === args[2]) && context.replies === replies) context.replyOwed()
    return result
  })
}
