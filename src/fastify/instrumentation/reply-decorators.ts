// A few of other plugins' reply methods do something that a request must know of. `compat` says what and why.
import type { FastifyInstance, FastifyReply } from 'fastify'
import { COOKIE_METHODS, noteCookie } from '../compat/cookie.js'
import { FILE_METHODS } from '../compat/static.js'
import type { RequestContext } from '../lifecycle/request-context.js'
import { type AnyFunction, isFunction, transparentWrapper } from './functions.js'
import { contextOf } from './request-contexts.js'
import { wrapMethod } from './wrap-method.js'

type Observer = (context: RequestContext, reply: FastifyReply, repeat: () => unknown) => void

const setsCookie: Observer = (context, reply, repeat) => {
  if (context.pluginState.mayCommit && context.handlerStep === undefined) noteCookie(reply, repeat)
}

const sendsFile: Observer = (context) => context.fileRequested()

const OBSERVERS = new Map<unknown, Observer>([
  ...COOKIE_METHODS.map((name) => [name, setsCookie] as const),
  ...FILE_METHODS.map((name) => [name, sendsFile] as const),
])

function observed(method: AnyFunction, observer: Observer): AnyFunction {
  return transparentWrapper(method, function (...args) {
    const reply = this as FastifyReply
    const result = method.apply(reply, args)
    const context = reply?.request && contextOf(reply.request, reply)
    if (context) observer(context, reply, () => method.apply(reply, args))
    return result
  })
}

const INSTRUMENTED = Symbol('fastify-scopes.replyDecorators')

/** Covers the decorators that are added from now on. A second call changes nothing. */
export function instrumentReplyDecorators(app: FastifyInstance): void {
  if (INSTRUMENTED in app) return
  Object.defineProperty(app, INSTRUMENTED, { value: true })
  wrapMethod(app, 'decorateReply', (_context, args, proceed) => {
    const [observer, method] = [OBSERVERS.get(args[0]), args[1]]
    return proceed(observer !== undefined && isFunction(method) ? args.with(1, observed(method, observer)) : args)
  })
}
