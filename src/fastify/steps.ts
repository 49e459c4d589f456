// Wraps users' hooks and handlers, so that a request knows when its code is running. No hook can tell that: after an
// early reply, a timeout or a lost connection, Fastify moves on, or stops, without waiting for it.
import type { EventEmitter } from 'node:events'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ModuleView } from '../container/view.js'
import { isThenable } from '../scope/disposal.js'
import type { Attachment } from './attachment.js'
import type { RequestLife } from './life.js'
import { LIFE, type Tracked } from './symbols.js'

export type Step = (this: unknown, ...args: unknown[]) => unknown

/** How many arguments come before `done`, and whether the hook leads up to the reply, is part of it, or watches. */
export const HOOKS = {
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

/** Keeps the name that `printRoutes` and tracing tools show. */
const named = (wrapper: Step, { name }: Step): Step => Object.defineProperty(wrapper, 'name', { value: name })

/** Runs a step, counting it as running until it returns or, if it gives a promise, until that settles. */
function run(
  life: RequestLife,
  step: Step,
  self: unknown,
  args: unknown[],
  counts: boolean,
  succeeded?: () => void,
): unknown {
  let result: unknown
  life.enter()
  try {
    result = life.call(step, self, args)
    if (result === life.reply && result !== undefined) life.returnedReply = true
    else if (isThenable(result)) return follow(life, result, counts, succeeded)
    return result
  } catch (error) {
    if (counts) life.fail(error)
    throw error
  } finally {
    life.leave()
  }
}

function follow(life: RequestLife, result: PromiseLike<unknown>, counts: boolean, succeeded?: () => void): unknown {
  // A thenable such as a query builder runs once for each `then`, and Fastify is about to call it too.
  const promise = Promise.resolve(result)
  life.enter()
  promise.then(
    () => {
      succeeded?.()
      life.leave()
    },
    (error: unknown) => {
      if (counts) life.fail(error)
      life.leave()
    },
  )
  return promise
}

export function trackHook(attachment: Attachment, name: HookName, hook: Step): Step {
  const [arity, phase] = HOOKS[name]
  // Fastify refuses these, and could not tell through a wrapper.
  if (typeof hook !== 'function' || (hook.constructor.name === 'AsyncFunction' && hook.length === arity + 1))
    return hook

  return named(function (...args) {
    const life = attachment.lifeOf(args[0] as FastifyRequest, arity > 1 ? (args[1] as FastifyReply) : undefined)
    // An earlier hook has replied. Fastify would have stopped here, had the commit not held the reply back.
    if (phase === 'before' && life.committing) return undefined
    if (name !== 'preParsing') life.parsing = false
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
    const result = run(life, hook, this, args, phase !== 'aside')
    if (state === 'done' || (result !== life.reply && isThenable(result))) return result
    // A hook that leads up to the reply may send one in place of calling `done`, so it cannot count as running.
    if (phase === 'before' && life.sends === sends) life.stage = 'callback'
    if (phase !== 'before' && result !== undefined && result === life.reply) return result
    if (phase !== 'before') life.enter()
    state = 'waiting'
    return result
  }, hook)
}

/** A WebSocket handler counts as running until its socket has closed. */
function runForSocket(life: RequestLife, handler: Step, self: unknown, args: unknown[]): unknown {
  life.enter()
  ;(args[0] as EventEmitter).once('close', () => {
    life.ending?.closed()
    life.leave()
  })
  return run(life, handler, self, args, true)
}

export function trackHandler(attachment: Attachment, view: ModuleView, handler: Step): Step {
  return named(function (...args) {
    // @fastify/websocket calls a handler with (socket, request).
    const forSocket = (args[0] as Tracked)[LIFE] === undefined && (args[1] as Tracked)[LIFE] !== undefined
    const life = forSocket
      ? attachment.lifeOf(args[1] as FastifyRequest)
      : attachment.lifeOf(args[0] as FastifyRequest, args[1] as FastifyReply)
    life.view = view
    if (forSocket) return runForSocket(life, handler, this, args)
    if (life.committing) return undefined

    const { sends } = life
    life.parsing = false
    if (life.stage !== 'sending') life.stage = 'hooks'
    const result = run(life, handler, this, args, true, () => {
      if (life.stage === 'hooks') life.stage = 'idle'
    })
    if ((result === undefined || result === life.reply) && life.sends === sends) life.stage = 'callback'
    return result
  }, handler)
}

export function trackErrorHandler(attachment: Attachment, handler: Step): Step {
  if (typeof handler !== 'function') return handler
  return named(function (error, request, reply) {
    const life = attachment.lifeOf(request as FastifyRequest, reply as FastifyReply)
    const { sends } = life
    life.fail(error)
    return run(life, handler, this, [error, request, reply], true, () => {
      if (life.sends === sends && life.stage === 'sending') life.stage = 'idle'
    })
  }, handler)
}
