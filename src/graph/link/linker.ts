import { BINDING, type BindingInfo, BUILT_INS } from '../../declare/built-ins.js'
import { type DeferredShape, Form, type Shape } from '../../declare/dependencies.js'
import { type GenericToken, TYPE_ARGUMENT } from '../../declare/generics.js'
import { type Class, genericOf, isClass, isKey, type Key, nameOf, Token } from '../../declare/keys.js'
import { ScopeKind } from '../../declare/scope-kinds.js'
import { concerning } from '../../errors/locations.js'
import { causedBy } from '../../errors/report.js'
import { ambiguous, misuse, wrongEntry } from '../../errors/wiring.js'
import type { Problems } from '../check/problems.js'
import { membersOf } from '../collect/class-dependencies.js'
import { labelOf, type Provider } from '../collect/provider.js'
import { readSetting } from '../collect/read-setting.js'
import { BROKEN, memberDependencies, type Wanted } from '../collect/recipe.js'
import { bundleOp, type Deferred, listOp, type PlanNode } from '../node.js'
import type { GraphOptions } from '../options.js'
import type { BindingLookup, Question } from './binding-lookup.js'
import { PLAIN } from './context.js'
import type { Nodes } from './nodes.js'
import { consumerAt, type Site } from './site.js'

const questionAt = (site: Site): Question => ({
  module: site.module,
  consumer: consumerAt(site),
  ancestors: site.context.ancestors,
})

/** Turns each declared dependency into the node that satisfies it. `undefined` is an optional one that is absent. */
export class Linker {
  constructor(
    private readonly lookup: BindingLookup,
    private readonly nodes: Nodes,
    private readonly options: GraphOptions,
    private readonly problems: Problems,
  ) {}

  link(dependency: unknown, site: Site): PlanNode {
    return this.#link(dependency, site) ?? this.#constant(undefined)
  }

  list(wanted: readonly Wanted[], site: Site): PlanNode[] {
    return wanted.map(({ dependency, position }) => this.link(dependency, { ...site, position }))
  }

  /** Links what the nodes made so far ask for, and what that asks for in turn. */
  drain(): void {
    for (const { site, wanted } of this.nodes.unlinked) {
      for (const { dependency, position } of wanted) {
        const { holder } = site
        const inner = holder.provider?.inner
        const wrapped = inner !== undefined && this.#meansOwnKey(dependency, holder.provider as Provider)
        const dep = wrapped
          ? this.nodes.of(inner, site, site.outer)
          : this.link(dependency, { ...site, position, fresh: site.fresh && holder.op.type === 'alias' })
        this.nodes.attach(holder, dep)
      }
    }
    this.nodes.unlinked.length = 0
  }

  #meansOwnKey(dependency: unknown, provider: Provider): boolean {
    if (dependency === provider.key || dependency === provider.data.key) return true
    return (
      dependency instanceof Token && dependency.argument === TYPE_ARGUMENT && dependency.generic === provider.data.key
    )
  }

  #constant(value: unknown): PlanNode {
    return this.nodes.create({ type: 'constant', value })
  }

  #wrong(found: unknown, expected: string, site: Site): PlanNode {
    const position = site.position?.() ?? 'the dependency to resolve'
    this.problems.at(site.holder, (path) => wrongEntry(position, expected, found, path))
    return this.nodes.create(BROKEN)
  }

  #link(dependency: unknown, site: Site): PlanNode | undefined {
    if (dependency instanceof Form) return this.#form(dependency.shape, site)
    if (!isKey(dependency)) return this.#wrong(dependency, 'a class, a token, or a form such as value(x)', site)
    const index = site.context.args.indexOf(dependency)
    if (index >= 0) return this.nodes.create({ type: 'argument', index })

    const provider = site.holder?.provider
    if (dependency === BINDING && provider !== undefined) {
      const info: BindingInfo = { key: provider.key, name: provider.data.name, consumer: site.outer?.key }
      return this.#constant(Object.freeze(info))
    }
    if (dependency === TYPE_ARGUMENT) return this.#constant(this.#typeArgument(site))
    const lifetime = BUILT_INS.get(dependency)
    if (lifetime === undefined || this.lookup.choose(dependency, undefined, questionAt(site)).length > 0) {
      return this.#key(dependency, undefined, site)
    }
    const step = { name: nameOf(dependency), lifetime }
    const { optional } = site
    return this.nodes.shared(dependency, `built in ${optional}`, () =>
      this.nodes.create({ type: 'builtIn', key: dependency, optional }, [], step),
    )
  }

  #typeArgument({ holder }: Site): Key | undefined {
    const provider = holder?.provider
    const argument = provider?.key instanceof Token ? provider.key.argument : undefined
    if (argument === undefined && !provider?.isTemplate) this.problems.at(holder, (path) => misuse('notGeneric', path))
    return argument
  }

  /** Fills in `Generic.of(TYPE_ARGUMENT)`; nothing, for an open binding that is only being checked. */
  #close(key: Key, site: Site): Key | undefined {
    if (!(key instanceof Token) || key.argument !== TYPE_ARGUMENT) return key
    const argument = this.#typeArgument(site)
    return argument && (genericOf(key) as GenericToken).of(argument)
  }

  #key(asked: Key, name: string | undefined, site: Site): PlanNode | undefined {
    const key = this.#close(asked, site)
    if (key === undefined) return this.nodes.create(BROKEN)
    const { lookup } = this
    const { module, holder } = site
    const found = lookup.choose(key, name, questionAt(site))
    const declared = found[0] ?? (name === undefined ? lookup.fallback(key, module, !site.optional) : undefined)
    if (declared !== undefined && found.length < 2) {
      if (!this.nodes.admits(key, site)) return this.nodes.create(BROKEN)
      const provider = lookup.layers.outermost(declared, key)
      const node = this.nodes.of(provider, site, consumerAt(site))
      if (!site.optional || node.op.type !== 'supplied') return node
      const tolerant = this.nodes.create({ ...node.op, optional: true }, [], node.step)
      tolerant.provider = provider
      return tolerant
    }
    if (declared === undefined && site.optional) return undefined

    const asker = { key: labelOf(key, name), module: module.name, position: site.position?.() }
    this.problems.at(holder, (trail) => {
      const path = [...trail, { name: asker.key, lifetime: found.length > 0 ? 'ambiguous' : 'not found' }]
      const owners = found.map((provider) => provider.module.name)
      const problem =
        found.length > 0
          ? causedBy({ key, remedy: `${name} ambiguous in ${module.name}`, asker }, ambiguous(asker, owners, path))
          : lookup.visibility.explain(module, key, name, asker, path)
      return concerning(problem, module)
    })
    return this.nodes.create(BROKEN)
  }

  #form(shape: Shape, site: Site): PlanNode | undefined {
    if ('key' in shape && !isKey(shape.key)) return this.#wrong(shape.key, 'a class or a token', site)
    switch (shape.form) {
      case 'optional':
        return this.link(shape.inner, { ...site, optional: true })
      case 'fresh':
        return this.#link(shape.inner, { ...site, fresh: true })
      case 'named':
        return typeof shape.name === 'string'
          ? this.#key(shape.key, shape.name, site)
          : this.#wrong(shape.name, 'a name', site)
      case 'value':
        return this.#constant(shape.value)
      case 'all':
        return this.#all(shape.key, site)
      case 'bundle':
        return this.#bundle(shape.fields, site)
      case 'deferred':
        return this.#deferred(shape, site)
      case 'scopeKey': {
        const { kind } = shape
        if (!(kind instanceof ScopeKind && kind.keyed)) return this.#wrong(kind, 'a kind that has a key', site)
        const step = { name: `scopeKey(${kind.name})`, lifetime: `per ${kind.name}` }
        return this.nodes.create({ type: 'scopeKey', kind }, [], step)
      }
      case 'setting': {
        const reading = readSetting(shape, this.lookup.registry.settings, site.optional)
        if (reading.problem === undefined) {
          if (reading.warning !== undefined) this.problems.warnings.at(site.holder, reading.warning)
          return this.#constant(reading.value)
        }
        this.problems.at(site.holder, reading.problem)
        return this.nodes.create(BROKEN)
      }
    }
  }

  #bundle(fields: unknown, site: Site): PlanNode {
    if (
      typeof fields !== 'object' ||
      fields === null ||
      Array.isArray(fields) ||
      fields instanceof Form ||
      isKey(fields)
    ) {
      return this.#wrong(fields, 'bundle({ name: Key, … })', site)
    }
    const within = site.position === undefined ? 'the bundle' : site.position()
    const wanted = Object.entries(fields).map(([name, dependency]) => ({
      dependency,
      position: () => `${name} in ${within}`,
    }))
    return this.nodes.create(bundleOp(Object.keys(fields)), this.list(wanted, { ...site, optional: false }))
  }

  #all(asked: Key, site: Site): PlanNode {
    const key = this.#close(asked, site)
    if (key === undefined || !this.nodes.admits(key, site)) return this.nodes.create(BROKEN)
    const members = this.lookup
      .members(key)
      .map((declared) => this.nodes.of(this.lookup.layers.outermost(declared, key), site, consumerAt(site)))
    return this.nodes.shared(key, `all ${members.map(({ id }) => id)}`, () =>
      this.nodes.create(listOp(members.length), members),
    )
  }

  #deferred({ how, async, inner, args }: DeferredShape, site: Site): PlanNode | undefined {
    const { context } = site
    const make = (deps: readonly (PlanNode | undefined)[], details: Partial<Deferred> = {}): PlanNode | undefined => {
      const op: Deferred = {
        type: 'deferred',
        how,
        async,
        optional: false,
        names: [],
        members: [],
        arity: 0,
        carried: [],
        ...details,
      }
      return deps.includes(undefined) ? undefined : this.nodes.create(op, deps as PlanNode[])
    }
    switch (how) {
      case 'lazy':
      case 'owned':
        return make([this.#link(inner, site)])
      case 'current':
        return make([this.#link(inner, { ...site, context: PLAIN })], {
          optional: inner instanceof Form && inner.shape.form === 'optional',
        })
      case 'factory': {
        if (!Array.isArray(args)) return this.#wrong(args, 'an array of keys', site)
        for (const key of args) if (!isKey(key)) return this.#wrong(key, 'a class or a token', site)
        const carried = context.args.flatMap((key, index) => (args.includes(key) ? [] : index))
        const keys = [...args, ...carried.map((index) => context.args[index] as Key)]
        const below = { ...site, fresh: true, context: this.nodes.contexts.of(keys, context.ancestors) }
        return make([this.#link(inner, below)], { arity: args.length, carried })
      }
      case 'keyed': {
        if (!isKey(inner)) return this.#wrong(inner, 'a class or a token', site)
        const key = this.#close(inner, site) ?? inner
        const applies = (name: string): boolean => this.lookup.choose(key, name, questionAt(site)).length > 0
        const names = this.lookup.names(site.module, key).filter(applies)
        return make(
          names.map((name) => this.#key(inner, name, site)),
          { names },
        )
      }
      case 'injector': {
        if (!isClass(inner)) return this.#wrong(inner, 'a class', site)
        const [bound] = this.lookup.choose(inner, undefined, questionAt(site))
        const members = membersOf(inner as Class, bound?.data.members ?? [], this.options)
        const deps = this.list(memberDependencies(nameOf(inner), members), { ...site, optional: false })
        const way = `injector ${deps.map(({ id }) => id)}`
        return make([this.nodes.shared(inner, way, () => this.nodes.create(listOp(deps.length), deps))], {
          members,
          names: [nameOf(inner)],
        })
      }
    }
  }
}
