import type { ModuleView } from '../container/view.js'
import type { PlanNode } from '../graph/node.js'
import type { Attachment } from './attachment.js'
import { BODYLESS } from './connection.js'
import { HOOK_NAMES, type HookName } from './hook-names.js'
import { injectionOf } from './invoke.js'
import type { Markers } from './markers.js'
import { pastOf } from './older-hooks.js'
import { type Step, trackHook } from './steps.js'

export type Options = Record<string, unknown>

/** Where hooks are added. `nodes` collects what they inject. */
export interface Place {
  readonly view: ModuleView
  readonly nodes: PlanNode[]
  label(hook: HookName): string
}

/** Wraps hooks, and gives each route the markers that it needs. Fastify reads a route's hooks only once it is ready. */
export class RouteHooks {
  readonly #routes = new Map<Options, Place>()
  readonly #ours: WeakSet<object>
  /** Some `onSend` hook, or a commit, may come after a reply on any route. */
  #afterEverySend: boolean

  constructor(
    private readonly attachment: Attachment,
    private readonly markers: Markers,
  ) {
    this.#ours = new WeakSet(Object.values(markers))
    this.#afterEverySend =
      attachment.hasUntracked || pastOf(attachment.app).onSend || attachment.container.plan.mayCommit
  }

  track(name: HookName, hook: unknown, { view, nodes, label }: Place): unknown {
    if (typeof hook !== 'function' || this.#ours.has(hook)) return hook
    const injection = injectionOf(hook)
    if (injection !== undefined) nodes.push(view.declare(injection.deps, label(name)))
    const tracked = trackHook(this.attachment, name, injection?.seeing?.(view) ?? (hook as Step))
    this.#ours.add(tracked)
    return tracked
  }

  addRoute(options: Options, place: Place): void {
    this.#routes.set(options, place)
    const hasBody = [options.method ?? []].flat().some((method) => !BODYLESS.has(method as string))
    if (hasBody && this.attachment.hasUntracked) {
      options.preValidation = [this.markers.preValidation, options.preValidation ?? []].flat()
    }
    this.#arrange(options, place)
    // Younger `onRoute` hooks, such as that of @fastify/compress, add hooks of their own after this.
    queueMicrotask(() => this.#arrange(options, place))
  }

  /** Call when a context gains an `onSend` hook. */
  markEverySend(): void {
    if (this.#afterEverySend) return
    this.#afterEverySend = true
    for (const [options, place] of this.#routes) this.#arrange(options, place)
  }

  #arrange(options: Options, place: Place): void {
    for (const name of HOOK_NAMES) {
      const hooks = options[name]
      const track = (hook: unknown): unknown => this.track(name, hook, place)
      if (hooks !== undefined) options[name] = Array.isArray(hooks) ? hooks.map(track) : track(hooks)
    }
    const { onSend } = this.markers
    const others = [options.onSend ?? []].flat().filter((hook) => hook !== onSend)
    if (others.length > 0 || this.#afterEverySend) options.onSend = [...others, onSend]
  }
}
