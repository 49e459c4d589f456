import { BINDING } from '../../declare/built-ins.js'
import { type Key, Token } from '../../declare/keys.js'
import type { PathStep } from '../../errors/path.js'
import { misuse, tooLarge } from '../../errors/wiring.js'
import { obtain } from '../../util/collections.js'
import type { Problems } from '../check/problems.js'
import type { Provider } from '../collect/provider.js'
import { BROKEN, type Recipe, recipeOf, type Wanted } from '../collect/recipe.js'
import { type Op, PlanNode, stepOf } from '../node.js'
import type { GraphOptions } from '../options.js'
import type { BindingLookup } from './binding-lookup.js'
import { Contexts, PLAIN } from './context.js'
import type { Site } from './site.js'

/** How deep generic keys may be nested, as in `List.of(List.of(Order))`, which is 2. */
const MOST_NESTED = 64
/** How many links may be made in contexts and for nested generic keys, and how many more for each binding. */
const MOST_DERIVED = 15_000
const DERIVED_PER_BINDING = 20

/** A node whose dependencies are still to be linked. */
export interface Unlinked {
  readonly site: Site & { readonly holder: PlanNode }
  readonly wanted: readonly Wanted[]
}

interface Variants {
  readonly number: number
  readonly recipe: Recipe
  readonly nodes: Map<string, PlanNode>
}

/** Makes nodes, one for each distinct way that a binding is used, in batches that can be taken back. */
export class Nodes {
  readonly contexts = new Contexts()
  readonly unlinked: Unlinked[] = []
  #batch: PlanNode[] = []
  #undo: (() => unknown)[] = []
  #count = 0
  #derived = 0
  #overgrown = false
  readonly #variants = new Map<Provider, Variants>()
  readonly #shared = new WeakMap<object, Map<string, PlanNode>>()

  constructor(
    private readonly lookup: BindingLookup,
    private readonly options: GraphOptions,
    private readonly problems: Problems,
  ) {}

  create(op: Op, deps: readonly PlanNode[] = [], step?: PathStep): PlanNode {
    const node = new PlanNode(++this.#count, op)
    node.step = step
    this.#batch.push(node)
    for (const dep of deps) this.attach(node, dep)
    return node
  }

  attach(node: PlanNode, dep: PlanNode): void {
    node.deps.push(dep)
    if (dep.id >= (this.#batch[0] as PlanNode).id) dep.consumer ??= node
  }

  /** One node for all who ask about `subject` in the same way. */
  shared(subject: object, way: string, make: () => PlanNode): PlanNode {
    const known = obtain(this.#shared, subject, () => new Map())
    return obtain(known, way, () => {
      this.#undo.push(() => known.delete(way))
      return make()
    })
  }

  /** Whether the graph may grow by a link to `key`. Contexts and generic keys could make it grow without end. */
  admits(key: Key, { context, holder }: Site): boolean {
    const nesting = key instanceof Token ? key.nesting : 0
    if (nesting < 2 && context === PLAIN) return true
    const limit = MOST_DERIVED + DERIVED_PER_BINDING * this.lookup.registry.providers.size
    if (!this.#overgrown && nesting <= MOST_NESTED && ++this.#derived <= limit) return true
    if (!this.#overgrown) {
      const stated = nesting > MOST_NESTED ? `${MOST_NESTED} levels` : `${limit} such dependencies`
      this.problems.at(holder, (path) => tooLarge(nesting > 1 ? 'generic' : 'contexts', stated, path))
    }
    this.#overgrown = true
    return false
  }

  /** The node that gives `provider`'s instance to `consumer` at this site. */
  of(provider: Provider, site: Site, consumer: Provider | undefined): PlanNode {
    let node: PlanNode | undefined
    const { recipe, nodes } = this.#variantsOf(provider, () => node)
    const declared = this.lookup.layers.lifetimeOf(provider)
    const passesOn = recipe.op.type === 'alias' || provider.inner !== undefined
    const fresh = site.fresh && (declared !== 'transient' || passesOn)
    const lifetime = fresh ? 'transient' : declared
    const contextual = lifetime === 'transient' && recipe.wanted.length > 0
    const context = contextual ? site.context : PLAIN
    const asksWho = passesOn || recipe.wanted.some(({ dependency }) => dependency === BINDING)
    const outer = contextual && asksWho ? consumer : undefined
    const variant = `${context.id} ${fresh} ${outer && this.#variants.get(outer)?.number}`
    node = nodes.get(variant)

    if (node === undefined) {
      node = this.create(recipe.op, [], stepOf(provider, lifetime))
      node.provider = provider
      // A generic singleton first named after boot has missed its turn.
      node.lifetime = lifetime === 'singleton' && this.lookup.sealed ? 'lazySingleton' : lifetime
      nodes.set(variant, node)
      this.#undo.push(() => nodes.delete(variant))
      const { ancestors } = this.lookup.registry
      const names = ancestors.size === 0 ? [] : provider.identities.filter((key) => ancestors.has(key))
      const below = names.length === 0 ? context : this.contexts.of(context.args, [...names, ...context.ancestors])
      const inside = { ...site, module: provider.module, context: below, holder: node, outer, optional: false, fresh }
      this.unlinked.push({ site: inside, wanted: recipe.wanted })
    }
    const { type } = provider.data.source
    if (site.fresh && (type === 'value' || type === 'supplied') && recipe.op !== BROKEN) {
      const { step } = node
      this.problems.at(site.holder, (path) => misuse('notFresh', [...path, step as PathStep]))
    }
    return node
  }

  /** Ends the batch. `undo` forgets its nodes, so that asking again finds the same faults. */
  finish(): { readonly batch: PlanNode[]; readonly undo: () => void } {
    const [batch, steps] = [this.#batch, this.#undo]
    this.#batch = []
    this.#undo = []
    this.#derived = 0
    this.#overgrown = false
    return {
      batch,
      undo: () => {
        for (const step of steps) step()
      },
    }
  }

  #variantsOf(provider: Provider, firstNode: () => PlanNode | undefined): Variants {
    return obtain(this.#variants, provider, () => {
      this.#undo.push(() => this.#variants.delete(provider))
      const recipe = recipeOf(provider, this.options, this.lookup, {
        fault: (describe) => this.problems.atFuture(firstNode, describe),
        warn: (describe) => this.problems.warnings.atFuture(firstNode, describe),
      })
      return { number: this.#count, recipe, nodes: new Map() }
    })
  }
}
