// A test's `setup` runs after those of the modules, so that its hooks come last and it may repeat their plugins. But
// Fastify fixes a route's error handler and onRoute hooks when the route is added, and copies parsers, compilers and
// decorators into a context when that is made. So the modules' routes wait, and their contexts get those copies late.
import type { FastifyInstance } from 'fastify'
import { wrapMethod } from '../fastify/instrumentation/wrap-method.js'
import { PLACE, type Placed } from '../fastify/lifecycle/plugin-state.js'
import { obtain } from '../util/collections.js'

interface HeldRoute {
  readonly context: FastifyInstance
  add(): void
}

/** Repeats a call of the application's in a module's context. `own` has the arguments of the modules' calls there. */
type Repeat = (context: FastifyInstance, args: unknown[], own: (method: string) => unknown[][]) => unknown

const call = (context: FastifyInstance, method: string, args: unknown[]): unknown =>
  Reflect.apply(Reflect.get(context, method), context, args)

const unlessOwn =
  (method: string, rival = method): Repeat =>
  (context, args, own) =>
    own(rival).length > 0 || call(context, method, args)

/** By method of the instance. What a module has set itself wins, as it does in production. */
const REPEATS: Readonly<Record<string, Repeat>> = {
  addHook: (context, args) => args[0] === 'onRoute' && call(context, 'addHook', args),
  addContentTypeParser(context, [types, ...rest], own) {
    const taken = own('addContentTypeParser').flatMap(([type]) => [type].flat().map(String))
    for (const type of [types].flat().filter((one) => !taken.includes(String(one)))) {
      context.removeContentTypeParser(type as string)
      call(context, 'addContentTypeParser', [type, ...rest])
    }
  },
  removeContentTypeParser: unlessOwn('removeContentTypeParser', 'addContentTypeParser'),
  removeAllContentTypeParsers: unlessOwn('removeAllContentTypeParsers', 'addContentTypeParser'),
  setValidatorCompiler: unlessOwn('setValidatorCompiler'),
  setSerializerCompiler: unlessOwn('setSerializerCompiler'),
  setSchemaController: unlessOwn('setSchemaController'),
  decorateRequest: (context, args) =>
    context.hasRequestDecorator(args[0] as string) || call(context, 'decorateRequest', args.slice(0, 2)),
  decorateReply: (context, args) =>
    context.hasReplyDecorator(args[0] as string) || call(context, 'decorateReply', args.slice(0, 2)),
}

/** What these add is only for the routes that come after them. */
const FOR_LATER_ROUTES = ['addHook', 'setErrorHandler', 'setSchemaErrorFormatter', 'setReplySerializer']

const isInModule = (context: FastifyInstance): boolean => (context as Placed)[PLACE] !== undefined
const isWithin = (inner: FastifyInstance, outer: FastifyInstance): boolean =>
  inner === outer || Object.prototype.isPrototypeOf.call(outer, inner)

/** Keeps the modules' routes back until the application starts, or is asked for its routes. Call before serving them. */
export function holdModuleRoutes(app: FastifyInstance): void {
  const held = new Set<HeldRoute>()
  let phase: 'holding' | 'starting' | 'over' = 'holding'
  const release = (within = app): void => {
    for (const route of held) if (isWithin(route.context, within) && held.delete(route)) route.add()
  }
  const before = (methods: readonly string[], act: () => void): void => {
    for (const method of methods) {
      wrapMethod(app, method, (_context, args, proceed) => {
        act()
        return proceed(args)
      })
    }
  }

  let isAdding = false
  for (const method of ['route', 'all', ...app.supportedMethods.map((name) => name.toLowerCase())]) {
    wrapMethod(app, method, (context, args, proceed) => {
      if (phase === 'over' || isAdding || !isInModule(context)) return proceed(args)
      const add = (): void => {
        isAdding = true
        try {
          proceed(args)
        } finally {
          isAdding = false
        }
      }
      held.add({ context, add })
      return context
    })
  }

  const ownCalls = new Map<string, { readonly context: FastifyInstance; readonly args: unknown[] }[]>()
  let isRepeating = false
  for (const method of new Set([...Object.keys(REPEATS), ...FOR_LATER_ROUTES])) {
    wrapMethod(app, method, (context, args, proceed) => {
      if (isInModule(context) && !isRepeating) {
        obtain(ownCalls, method, () => []).push({ context, args })
        if (FOR_LATER_ROUTES.includes(method) && (method !== 'addHook' || args[0] === 'onRoute')) release(context)
      }
      const result = proceed(args)
      if (context !== app) return result
      isRepeating = true
      try {
        for (const target of new Set([...held].map((route) => route.context))) {
          REPEATS[method]?.(target, args, (name) =>
            (ownCalls.get(name) ?? []).filter((one) => isWithin(target, one.context)).map((one) => one.args),
          )
        }
      } finally {
        isRepeating = false
      }
      return result
    })
  }

  before(['hasRoute', 'findRoute', 'printRoutes'], () => release())
  before(['ready', 'listen', 'inject'], () => {
    if (phase !== 'holding') return
    phase = 'starting'
    // As a plugin, it comes after those that the test has registered without waiting for them.
    app.register(async function moduleRoutes() {
      phase = 'over'
      release()
    })
  })
}
