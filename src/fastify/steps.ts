// Wraps users' hooks and handlers, so that a request knows when its code is running. No hook can tell that: after an
// early reply, a timeout or a lost connection, Fastify moves on, or stops, without waiting for it.
import type { EventEmitter } from 'node:events'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ModuleView } from '../container/view.js'
import { isThenable } from '../scope/disposal.js'
import type { Attachment } from './attachment.js'
import { HOOKS, type HookName } from './hook-names.js'
import type { RequestLife } from './life.js'
import { run } from './run-step.js'
import { LIFE, type Tracked } from './symbols.js'

export type Step = (this: unknown, ...args: unknown[]) => unknown

/** Keeps the name that `printRoutes` and tracing tools show. */
export const named = (wrapper: Step, { name }: Step): Step => Object.defineProperty(wrapper, 'name', { value: name })

/** Fastify refuses an async hook that takes `done`, and could not tell through a wrapper. */
export const isRefused = (name: HookName, hook: Step): boolean =>
  hook.constructor.name === 'AsyncFunction' &&
  (name === 'onRequestAbort' ? hook.length !== 1 : hook.length === HOOKS[name][0] + 1)

/** False only where a function has no rest parameter, default or `arguments` that could reach `position`. */
const mayRead = (step: Step, position: number): boolean =>
  step.length > position || /\.\.\.|arguments|native code|^[^)]*=[^>]/.test(String(step))

export function trackHook(attachment: Attachment, name: HookName, hook: Step): Step {
  const [arity, phase] = HOOKS[name]
  if (isRefused(name, hook)) return hook
  // Nothing waits for a watcher, so one that takes no `done` and returns no promise goes unnoticed in Fastify.
  const endsOnReturn = phase === 'aside' && !mayRead(hook, arity)
  // Whether only tracked code lies between this hook and the body.
  const leadsToBody = name === 'preParsing' || (name === 'onRequest' && !attachment.hasUntracked)

  return named(function (...args) {
    const life = attachment.lifeOf(args[0] as FastifyRequest, arity > 1 ? (args[1] as FastifyReply) : undefined)
    // An earlier hook has replied. Fastify would have stopped here, had the commit not held the reply back.
    if (phase === 'before' && life.committing) return undefined
    if (phase === 'before') life.parsing = leadsToBody
    const done = args[arity] as Step
    const { sends } = life
    let state = 'called' as 'called' | 'waiting' | 'done'
    args[arity] = (error: unknown, payload: unknown): void => {
      if (error && phase !== 'aside') life.fail(error)
      if (state !== 'waiting' || phase === 'before') life.enter()
      if (state === 'waiting' && phase === 'before' && life.stage === 'callback') life.stage = 'hooks'
      state = 'done'
      try {
        done(error, payload)
      } finally {
        life.leave()
      }
    }
    const result = run(life, phase === 'aside' ? 'watcher' : 'hook', hook, this, args)
    if (state === 'done' || endsOnReturn || (result !== life.reply && isThenable(result))) return result
    // A hook that leads up to the reply may send one in place of calling `done`, so it cannot count as running.
    if (phase === 'before' && life.sends === sends) life.stage = 'callback'
    if (phase !== 'before' && result !== undefined && result === life.reply) return result
    if (phase !== 'before') life.enter()
    state = 'waiting'
    return result
  }, hook)
}

/** A WebSocket handler counts as running until its socket has closed. */
function runForSocket(life: RequestLife, handler: Step, self: unknown, socket: EventEmitter): unknown {
  life.enter()
  socket.once('close', () => {
    life.ending?.closed()
    life.leave()
  })
  return run(life, 'hook', handler, self, [socket, life.request])
}

/** @fastify/websocket calls a handler with (socket, request). */
export const isForSocket = (first: unknown, second: unknown): boolean =>
  (first as Tracked)[LIFE] === undefined && (second as Tracked)[LIFE] !== undefined

/** `route.handler` tells whether Fastify calls the wrapper directly, or some other plugin wraps it in turn. */
export function trackHandler(
  attachment: Attachment,
  view: ModuleView,
  handler: Step,
  route?: { handler?: unknown },
): Step {
  const tracked: Step = named(function (first, second) {
    const forSocket = isForSocket(first, second)
    const life = forSocket
      ? attachment.lifeOf(second as FastifyRequest)
      : attachment.lifeOf(first as FastifyRequest, second as FastifyReply)
    life.view = view
    if (forSocket) return runForSocket(life, handler, this, first as EventEmitter)
    if (life.committing) return undefined

    const { sends } = life
    life.parsing = false
    if (life.stage !== 'sending') life.stage = 'hooks'
    const result = run(life, route?.handler === tracked ? 'outermost' : 'handler', handler, this, [first, second])
    if ((result === undefined || result === second) && life.sends === sends) life.stage = 'callback'
    return result
  }, handler)
  return tracked
}

export function trackErrorHandler(attachment: Attachment, handler: Step): Step {
  return named(function (error, request, reply) {
    const life = attachment.lifeOf(request as FastifyRequest, reply as FastifyReply)
    const { sends } = life
    life.fail(error)
    life.parsing = false
    // With a timeout, callback-style code is still to reply as well.
    if (life.stage !== 'callback') life.stage = 'hooks'
    const result = run(life, 'handler', handler, this, [error, request, reply])
    if (result === undefined && life.sends === sends && life.stage === 'hooks') life.stage = 'sending'
    return result
  }, handler)
}
