import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ModuleView } from '../../container/view.js'
import { REQUEST_HOOKS } from '../../graph/collect/controllers.js'
import type { PlanNode } from '../../graph/node.js'
import { endsSpan } from '../compat/tracing.js'
import type { InstrumentedRoute } from '../lifecycle/plugin-state.js'
import { type AnyFunction, isFunction, type Options, transparentWrapper } from './functions.js'
import { type HookName, instrumentHook, instrumentObserver } from './hooks.js'
import { injectionOf } from './injection.js'
import { contextOf } from './request-contexts.js'

/** Where hooks are added. `nodes` collects what they inject. */
export interface HookTarget {
  readonly view: ModuleView
  readonly nodes: PlanNode[]
  /** Fastify gets them as they are, and not through another tool. */
  readonly isDirect: boolean
  /** The route that they belong to, unless they are a context's. */
  readonly route?: string
}

const listOf = (hooks: unknown): unknown[] => [hooks ?? []].flat()

/** For each of a route's hooks: the one that its author gave, where another plugin has put a wrapper in its place. */
export function authorsOf(options: Options, given: Options, name: HookName): unknown[] {
  const [now, before] = [listOf(options[name]), listOf(given[name])]
  return now.map((hook, index) => {
    const isWrapper = index < before.length && !before.includes(hook) && !now.includes(before[index])
    return isWrapper ? before[index] : hook
  })
}

/** An injected hook sees the module that adds it, except on the routes of an inner registration. */
function inView(hook: AnyFunction, view: ModuleView): AnyFunction {
  const seeing = injectionOf(hook)?.seeing?.(view)
  if (seeing === undefined) return hook
  return transparentWrapper(seeing, function (...args) {
    const isOwn = contextOf(args[0] as FastifyRequest, undefined)?.pluginState.container.runtime === view.runtime
    return (isOwn ? seeing : hook).apply(this, args)
  })
}

function labelOf(hook: HookName, route: string | undefined): string {
  return route === undefined ? `${hook.startsWith('on') ? 'an' : 'a'} ${hook} hook` : `the ${hook} hook of ${route}`
}

/** An injected hook has its function's name, or its first dependency's. With neither, it is called `hook`. */
function captionOf(hook: HookName, { name }: AnyFunction, route: string | undefined): string | undefined {
  if (name === '' || name === 'hook' || name === hook) return undefined
  return `the ${hook} hook ${name}${route === undefined ? '' : ` of ${route}`}`
}

/** Wraps a hook, and has boot check what it injects. */
export function addedHook(name: HookName, hook: unknown, target: HookTarget, author = hook): unknown {
  if (!isFunction(hook)) return hook
  if (name === 'onSend' && endsSpan(hook)) return instrumentObserver(hook)
  const { view, nodes, route, isDirect } = target
  const injection = injectionOf(author)
  if (injection !== undefined) {
    const node = injection.declare(view, labelOf(name, route))
    node.caption ??= captionOf(name, author as AnyFunction, route)
    nodes.push(node)
  }
  return instrumentHook(name, inView(hook, view), { isDirect, author: isFunction(author) ? author : hook })
}

/** Wraps the hooks among `options`, and leaves each option a function or a list. `given` is what their author wrote. */
export function instrumentRouteHooks(options: Options, given: Options, target: HookTarget): void {
  for (const name of REQUEST_HOOKS) {
    if (options[name] === undefined || options[name] === null) continue
    const authors = authorsOf(options, given, name)
    const hooks = listOf(options[name]).map((hook, index) => addedHook(name, hook, target, authors[index]))
    options[name] = Array.isArray(options[name]) ? hooks : hooks[0]
    // A wrapper may hold several of the author's hooks, as @fastify/auth does.
    for (const hook of listOf(given[name]).filter((one) => !authors.includes(one))) addedHook(name, hook, target)
  }
}

const lastHook: AnyFunction = function fastifyScopes(request, reply, payload, done) {
  const context = contextOf(request as FastifyRequest, reply as FastifyReply)
  context?.payloadFinal(payload, done as AnyFunction)
}

/** Ends the `onSend` hooks of each route that has any with one that sees the final payload. */
export class LastHooks {
  /** The routes that have no `onSend` hook so far. Fastify reads a route's hooks only once it is ready. */
  readonly #without = new Map<Options, InstrumentedRoute>()

  /** `anyContextHasOnSend` is true as well where one may have. */
  constructor(private anyContextHasOnSend: boolean) {}

  /** Call once every other plugin has had its say on `options`. */
  addRoute(options: Options, route: InstrumentedRoute): void {
    if (this.anyContextHasOnSend || listOf(options.onSend).length > 0) {
      options.onSend = [...listOf(options.onSend), lastHook]
      route.hasLastHook = true
    } else this.#without.set(options, route)
  }

  contextGainedOnSend(): void {
    this.anyContextHasOnSend = true
    for (const [options, route] of this.#without) this.addRoute(options, route)
    this.#without.clear()
  }
}
