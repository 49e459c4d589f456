// Wraps users' hooks and handlers, so that a request knows when its code is running. No hook can tell that: after an
// early reply, a timeout or a lost connection, Fastify moves on, or stops, without waiting for it.
import type { EventEmitter } from 'node:events'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Module } from '../../declare/module.js'
import { ignore, isThenable } from '../../util/promises.js'
import type { WatchedRoute } from '../life/attachment.js'
import { LIFE, type RequestLife, type Tracked } from '../life/request-life.js'
import { disguised, mayRead, type Step } from './functions.js'
import { injectionOf } from './injection.js'
import { runHandler } from './run-handler.js'
import { run } from './run-step.js'
import type { Watcher } from './watcher.js'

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
export function watchHook(watcher: Watcher, name: HookName, hook: Step, author = hook): Step {
  const [arity, phase] = HOOKS[name]
  // Nothing waits for a watcher, so one that takes no `done` and returns no promise goes unnoticed in Fastify.
  const endsOnReturn = phase === 'aside' && !mayRead(author, arity)

  return disguised(hook, function (...args) {
    const life = watcher.lifeOf(args[0] as FastifyRequest, arity > 1 ? (args[1] as FastifyReply) : undefined)
    life.hookStarted(name)
    if (phase === 'before') life.hookReached(life.leadsToBody(name))
    else if (name === 'onSend') life.replyHookDue(args[2], true)
    else if (name === 'onError') life.failed(args[2])
    const done = args[arity] as Step | undefined
    const { replies } = life
    let state = 'called' as 'called' | 'waiting' | 'done'
    const calledBack = (...results: unknown[]): void => {
      if (results[0] && phase !== 'aside') life.failed(results[0])
      if (name === 'preSerialization') life.replyHookDue(undefined, false)
      if (state !== 'waiting' || phase === 'before') life.stepStarted()
      if (state === 'waiting' && phase === 'before') life.calledBack(life.leadsToBody(name))
      state = 'done'
      try {
        done?.(...results)
      } finally {
        life.stepEnded()
      }
    }
    if (done !== undefined) args[arity] = calledBack
    const result = run(life, phase === 'aside' ? 'watcher' : 'hook', hook, this, args)
    if (result !== life.reply && isThenable(result)) {
      if (name === 'preSerialization') result.then(() => life.replyHookDue(undefined, false), ignore)
      return result
    }
    if (state === 'done' || endsOnReturn || done === undefined) return result
    // A hook that leads up to the reply may send one in place of calling `done`, so it cannot count as running.
    if (phase === 'before' && life.replies === replies) life.callbackOwed()
    if (phase !== 'before' && result !== undefined && result === life.reply) return result
    if (phase !== 'before') life.stepStarted()
    state = 'waiting'
    return result
  })
}

/**
 * @fastify/otel and Sentry end a request's span in an `onSend` hook of this name, with the status of that moment. It
 * changes nothing, so it can wait until the commit has decided the status.
 */
export const endsSpan = (hook: Step): boolean => hook.name === 'finalizeResponseSpanHook' && hook.length === 4

export function watchSpanEnd(watcher: Watcher, hook: Step): Step {
  return disguised(hook, function (request, reply, payload, done) {
    const life = watcher.lifeOf(request as FastifyRequest, reply as FastifyReply)
    life.observeAnswer(payload, () => hook.call(this, request, reply, payload, ignore))
    ;(done as Step)(null, payload)
  })
}

/** @fastify/websocket calls a handler with (socket, request). */
export const isForSocket = (first: unknown, second: unknown): boolean =>
  (first as Tracked)[LIFE] === undefined && (second as Tracked | undefined)?.[LIFE] !== undefined

/** A WebSocket handler counts as running until its socket has closed. */
function runForSocket(life: RequestLife, route: WatchedRoute, handler: Step, self: unknown, args: unknown[]): unknown {
  life.handlerStarted(route)
  life.stepStarted()
  ;(args[0] as EventEmitter).once('close', () => {
    life.responseClosed()
    life.stepEnded()
  })
  return run(life, 'hook', handler, self, args)
}

/** `options.handler` tells whether Fastify calls the wrapper directly, or some other plugin wraps it in turn. */
export function watchHandler(
  watcher: Watcher,
  route: WatchedRoute,
  handler: Step,
  options?: { handler?: unknown },
): Step {
  const halves = injectionOf(handler)?.halves
  const wrapper: Step = disguised(handler, function (...args) {
    const [first, second] = [args[0], args[1]]
    if (isForSocket(first, second)) {
      return runForSocket(watcher.lifeOf(second as FastifyRequest), route, handler, this, args)
    }
    const life = watcher.lifeOf(first as FastifyRequest, second as FastifyReply)
    const { replies } = life
    life.handlerStarted(route)
    try {
      const result =
        options?.handler === wrapper
          ? runHandler(life, handler, halves, this, args)
          : run(life, 'handler', handler, this, args)
      if ((result === undefined || result === second) && life.replies === replies) life.callbackOwed()
      return result
    } catch (error) {
      // Fastify would log this and ignore it too, but would then take a stream that is still held for an error.
      if (life.isDecided) return void life.reply?.send(error)
      throw error
    }
  })
  return wrapper
}

/** `module` is the one whose context it is set in. */
export function watchErrorHandler(watcher: Watcher, handler: Step, module: Module): Step {
  return disguised(handler, function (...args) {
    const life = watcher.lifeOf(args[1] as FastifyRequest, args[2] as FastifyReply)
    const { replies } = life
    life.errorHandlerStarted(args[0], module)
    const result = run(life, 'handler', handler, this, args)
    if ((result === undefined || result === args[2]) && life.replies === replies) life.replyOwed()
    return result
  })
}
