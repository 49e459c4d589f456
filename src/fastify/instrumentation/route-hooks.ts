import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ModuleView } from '../../container/view.js'
import { REQUEST_HOOKS } from '../../graph/collect/controllers.js'
import type { PlanNode } from '../../graph/node.js'
import type { InstrumentedRoute } from '../lifecycle/plugin-state.js'
import { type AnyFunction, isFunction, type Options } from './functions.js'
import { injectionOf } from './injection.js'
import type { RequestContexts } from './request-contexts.js'
import { endsSpan, type HookName, instrumentHook, instrumentSpanEnd } from './steps.js'

/** Where hooks are added. `nodes` collects what they inject. */
export interface HookTarget {
  readonly view: ModuleView
  readonly nodes: PlanNode[]
  label(hook: HookName): string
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

/** Wraps hooks, and ends the `onSend` hooks of a route with one that sees the final payload. */
export class RouteHooks {
  /** The routes that have no `onSend` hook so far. Fastify reads a route's hooks only once it is ready. */
  readonly #withoutLastHook = new Map<Options, InstrumentedRoute>()
  readonly #lastHook: AnyFunction

  constructor(
    private readonly contexts: RequestContexts,
    /** Some context has an `onSend` hook, or may have. */
    private anyRouteHasOnSend: boolean,
  ) {
    this.#lastHook = function fastifyScopes(request, reply, payload, done) {
      const context = contexts.contextOf(request as FastifyRequest, reply as FastifyReply)
      context.payloadFinal(payload, (final) => (done as AnyFunction)(null, final))
    }
  }

  watch(name: HookName, hook: unknown, { view, nodes, label }: HookTarget, author = hook): unknown {
    if (!isFunction(hook)) return hook
    if (name === 'onSend' && endsSpan(hook)) return instrumentSpanEnd(this.contexts, hook)
    const injection = injectionOf(author)
    if (injection !== undefined) nodes.push(injection.declare(view, label(name)))
    const step = injectionOf(hook)?.seeing?.(view) ?? hook
    return instrumentHook(this.contexts, name, step, isFunction(author) ? author : step)
  }

  /** Call once every other plugin has had its say on `options`. `given` are the options as their author wrote them. */
  watchRoute(options: Options, given: Options, route: InstrumentedRoute, place: HookTarget): void {
    for (const name of REQUEST_HOOKS) {
      if (options[name] === undefined) continue
      const authors = authorsOf(options, given, name)
      options[name] = listOf(options[name]).map((hook, index) => this.watch(name, hook, place, authors[index]))
      // A wrapper may hold several of the author's hooks, as @fastify/auth does.
      for (const hook of listOf(given[name]).filter((one) => !authors.includes(one))) this.watch(name, hook, place)
    }
    if (this.anyRouteHasOnSend || listOf(options.onSend).length > 0) this.#addLastHook(options, route)
    else this.#withoutLastHook.set(options, route)
  }

  /** Call when a context gains an `onSend` hook. */
  contextHasOnSend(): void {
    this.anyRouteHasOnSend = true
    for (const [options, route] of this.#withoutLastHook) this.#addLastHook(options, route)
    this.#withoutLastHook.clear()
  }

  #addLastHook(options: Options, route: InstrumentedRoute): void {
    options.onSend = [...listOf(options.onSend), this.#lastHook]
    route.hasLastHook = true
  }
}
