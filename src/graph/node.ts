import type { BindingData, Member, Persistence } from '../declare/binding-data.js'
import type { Deferral } from '../declare/dependencies.js'
import type { Key } from '../declare/keys.js'
import type { Module } from '../declare/module.js'
import type { ScopeKind } from '../declare/scope-kinds.js'
import type { PathStep } from '../errors/path.js'
import type { Provider } from './collect/provider.js'
import { captionOf, type Need, type PlannedLifetime } from './lifetimes.js'

/** Makes an instance from the node's first `arity` dependencies; the rest go to its `members`. */
export interface Build {
  readonly type: 'build'
  readonly make: 'new' | 'call' | 'await' | 'lend' | 'list'
  readonly target: unknown
  readonly arity: number
  readonly members: readonly Member[]
  readonly callbacks: Pick<BindingData, 'onCreate' | 'onCommit' | 'onRollback' | 'onDestroy'>
  /** Whether the container calls the instance's own dispose method. */
  readonly owns: boolean
  /** No other binding that passes the instance on may call that either. */
  readonly external: boolean
}

/** Gives a function (or a map of them) that resolves the node's dependencies later. */
export interface Deferred {
  readonly type: 'deferred'
  readonly how: Deferral
  readonly async: boolean
  /** For `current`: it gives `undefined` where no scope is open. */
  readonly optional: boolean
  /** For `keyed`: the name of each dependency. For `injector`: that of its class. */
  readonly names: readonly string[]
  /** For `injector`: where the resolved list goes. */
  readonly members: readonly Member[]
  /** For `factory`: how many arguments it takes, and which of an enclosing factory's it passes on after them. */
  readonly arity: number
  readonly carried: readonly number[]
}

export type Op =
  | Build
  | Deferred
  | { readonly type: 'alias' }
  | { readonly type: 'constant'; readonly value: unknown }
  | { readonly type: 'supplied'; readonly key: Key; readonly optional: boolean }
  | { readonly type: 'builtIn'; readonly key: Key; readonly optional: boolean }
  | { readonly type: 'scopeKey'; readonly kind: ScopeKind }
  | { readonly type: 'argument'; readonly index: number }

const NO_CALLBACKS: Build['callbacks'] = { onCreate: [], onCommit: [], onRollback: [], onDestroy: [] }

export function listOp(arity: number): Build {
  const plain = { members: [], callbacks: NO_CALLBACKS, owns: false, external: false }
  return { type: 'build', make: 'list', target: undefined, arity, ...plain }
}

/** Puts its dependencies into one object, under these names. */
export function bundleOp(names: readonly string[]): Build {
  const target = (...values: unknown[]): object => Object.fromEntries(names.map((name, index) => [name, values[index]]))
  return { ...listOp(names.length), make: 'call', target }
}

/** One way of getting one value. A binding has several nodes when its graph depends on where it is injected. */
export class PlanNode {
  readonly deps: PlanNode[] = []
  lifetime: PlannedLifetime = 'transient'
  provider: Provider | undefined = undefined
  /** How a path shows it. The nodes behind `lazy`, `all` and the like have none, and are left out. */
  step: PathStep | undefined = undefined
  /** What the description calls a hook's entry, where that says more than its name. */
  caption: string | undefined = undefined
  /** The first node found to depend on it, for drawing a path down to it. */
  consumer: PlanNode | undefined = undefined
  /** What it demands of its consumer's scope, and through which dependency. */
  needs: Map<Need, PlanNode | undefined> | undefined = undefined
  /** Making it involves waiting. */
  waits = false
  /** Its consumers may have to wait. Not so for a singleton, which is finished at boot. */
  async = false
  /** It is on a loop that a deferred edge closes. */
  loops = false
  depth = 0

  constructor(
    readonly id: number,
    public op: Op,
  ) {}

  get name(): string {
    return this.step?.name ?? this.deps[0]?.name ?? 'a value'
  }

  /** The dependencies that are made before it is. */
  get eagerDeps(): readonly PlanNode[] {
    return this.op.type === 'deferred' ? [] : this.deps
  }

  /** Whether it starts asynchronous work of its own. */
  get awaits(): boolean {
    const { op } = this
    if (op.type !== 'build') return false
    return (
      op.make === 'await' || op.make === 'lend' || this.takesTurns || op.callbacks.onCreate.some(({ async }) => async)
    )
  }

  /** How its instance is loaded from the session. A copy that `fresh` makes is not. */
  get persistence(): Persistence<unknown, unknown> | undefined {
    return this.lifetime === 'persisted' ? this.provider?.data.persistence : undefined
  }

  get takesTurns(): boolean {
    return this.persistence?.concurrent === 'queue'
  }
}

export const stepIn = (module: Module, name: string, lifetime: string): PathStep => ({
  name,
  lifetime,
  module: module.name,
  home: module,
})

export function stepOf({ label, data, module }: Provider, lifetime: PlannedLifetime): PathStep {
  const { type } = data.source
  const passive = type === 'alias' || type === 'supplied' || (type === 'value' && data.lifetime === undefined)
  return stepIn(module, label, passive ? type : captionOf(lifetime))
}

export const stepsOf = (nodes: readonly PlanNode[]): PathStep[] => nodes.flatMap((node) => node.step ?? [])

/** From an outermost consumer down to `node`. */
export function pathTo(node: PlanNode | undefined): PathStep[] {
  const trail = new Set<PlanNode>()
  for (let next = node; next !== undefined && !trail.has(next); next = next.consumer) trail.add(next)
  return stepsOf([...trail].reverse())
}

/** From `node` down to the service that `need` comes from. */
export function sourceOf(node: PlanNode, need: Need): PlanNode[] {
  const trail: PlanNode[] = []
  let sought = need
  for (let next: PlanNode | undefined = node; next !== undefined; ) {
    trail.push(next)
    const via: PlanNode | undefined = next.needs?.get(sought)
    if (sought === 'manyDisposables' && !via?.needs?.has('manyDisposables')) sought = 'disposable'
    next = via !== undefined && trail.includes(via) ? undefined : via
  }
  return trail
}
