// The rules of docs/lifetimes.md and docs/bindings.md, written as plainly as they read. It has the methods of a
// container that the driver uses, and shares no code with the library.

class Scope {
  instances = new Map()
  /** What it must end, oldest first; and what must commit, in the order in which each was finished. */
  owned = []
  due = []
  children = []

  constructor(model, parent, kind) {
    Object.assign(this, { model, parent, kind })
    this.unit = kind === 'unit' ? this : kind === 'tenant' || !parent ? undefined : (parent.unit ?? this)
    parent?.children.push(this)
  }

  resolveAsync(target) {
    return this.model.resolve({ form: 'direct', target }, { scope: this })
  }

  createScope(kind) {
    return new Scope(this.model, this, kind)
  }

  enter(_kind, key) {
    const { tenants, root } = this.model
    if (!tenants.has(key)) tenants.set(key, { key, root })
    this.tenant = tenants.get(key)
    this.tenant.scope ??= new Scope(this.model, root, 'tenant')
  }

  nearest(kind) {
    if (this.kind === kind) return this
    const found = kind === 'tenant' && this.tenant ? this.tenant.scope : this.parent?.nearest(kind)
    if (!found) throw new Error('no scope')
    return found
  }

  fail() {
    this.failedByHand = true
  }

  async runInScope(work) {
    const unit = new Scope(this.model, this, 'unit')
    const outer = this.model.current
    this.model.current = unit
    try {
      const result = await work(unit)
      if (!unit.failedByHand) await unit.commit()
      return result
    } finally {
      this.model.current = outer
      await unit.dispose().catch(() => {})
    }
  }

  /** `compensations` are those with no commit of their own. They count as committed once the outermost commit is over. */
  async commit(compensations = undefined) {
    if (this.commitError) throw this.commitError
    const waiting = compensations ?? []
    try {
      for (const child of this.children.toReversed()) if (child.followsParent) await child.commit(waiting)
      for (const held of this.model.inCommitOrder(this.due.splice(0).reverse())) {
        if (!held.commit) waiting.push(held)
        else await held.commit().then(() => Object.assign(held, { committed: true }))
      }
    } catch (error) {
      this.commitError = error
      throw error
    }
    if (compensations === undefined) for (const held of waiting) held.committed = true
  }

  async dispose() {
    this.parent?.children.splice(this.parent.children.indexOf(this), 1)
    const newestFirst = this.children.toReversed()
    for (const isKeyed of [false, true]) {
      for (const child of newestFirst) if ((child.kind === 'tenant') === isKeyed) await child.dispose()
    }
    for (const held of this.owned.toReversed()) await rollBack(held)
    for (const held of this.owned.toReversed()) await destroy(held)
  }
}

const rollBack = async (held) => held.scope.unit && !held.committed && held.rollBack?.()

async function destroy(held, hasFailed) {
  try {
    await held.destroy?.({ committed: held.committed === true }, hasFailed)
  } catch {
    // A disposer that throws stops no other.
  }
}

const DEFERRED = ['lazy', 'keyed', 'factory', 'injector', 'current', 'owned']

const isShared = (lifetime) => lifetime !== 'transient'

export class Interpreter {
  tenants = new Map()
  root = new Scope(this)
  /** The consumer of what no scope could end. */
  outside = new Scope(this)

  constructor(application, world) {
    Object.assign(this, application, { world })
  }

  async start() {
    for (const { index, lifetime } of this.services) {
      if (lifetime === 'singleton') await this.root.resolveAsync(index)
    }
    return this
  }

  runInScope(work) {
    return this.root.runInScope(work)
  }

  dispose() {
    return this.root.dispose()
  }

  /** Whether one service leads to another: by any way if `isLate` is true, else by one with a deferred dependency on it. */
  leadsTo(from, to, isLate) {
    if (from === to) return isLate
    return this.services[from].deps.some(({ form, target }) => {
      const targets = form === 'all' ? [0, target] : target === undefined ? [] : [target]
      return targets.some((next) => this.leadsTo(next, to, isLate || DEFERRED.includes(form)))
    })
  }

  /** Newest first, but each after those that depend on it and may be older. */
  inCommitOrder(newestFirst) {
    const ordered = new Set()
    const add = (held) => {
      for (const other of newestFirst) if (this.leadsTo(other.index, held.index, false)) add(other)
      ordered.add(held)
    }
    newestFirst.forEach(add)
    return ordered
  }

  /** An outermost resolve. */
  resolve(dependency, context) {
    const fresh = { ancestors: [], ...context, resolution: new Map() }
    return this.construction(fresh, (inner) => this.dependency(dependency, inner), false)
  }

  /** If `build` fails, the transients made for it are disposed at once. Else they go with what it has built. */
  async construction(context, build, handsOn) {
    const parts = []
    try {
      const result = await build({ ...context, parts })
      if (handsOn) context.parts.push(...parts)
      return result
    } catch (error) {
      for (const held of parts.reverse()) {
        for (const list of [held.scope.owned, held.scope.due])
          if (list.includes(held)) list.splice(list.indexOf(held), 1)
        await rollBack(held)
        await destroy(held, true)
      }
      throw error
    }
  }

  async dependency({ form, target }, context) {
    const direct = { form: 'direct', target }
    // What is made again and again must not collect in the root.
    const repeated = { ...context, scope: context.scope === this.root ? this.outside : context.scope }
    switch (form) {
      case 'direct':
      case 'optional':
        return this.service(target, context)
      case 'named':
        return this.service(target, context)
      case 'fresh':
        return this.service(target, context, true)
      case 'all':
        return [await this.service(0, context), await this.service(target, context)]
      case 'bundle':
        return { service: await this.service(target, context), flavour: this.flavour(context) }
      case 'generic':
      case 'nested':
        return this.box(target, form === 'nested' ? 2 : 1, context)
      case 'flavour':
        return this.flavour(context)
      case 'argument':
        return context.argument ?? 'no argument'
      case 'absent':
        return undefined
      case 'constant':
        return 7
      case 'lazy':
        return this.once(() => this.resolve(direct, context))
      case 'keyed':
        return { get: this.once(() => this.resolve(direct, context)) }
      case 'factory':
        return (argument) => this.resolve({ form: 'fresh', target }, { ...repeated, argument })
      case 'injector':
        return async (object) => Object.assign(object, { part: await this.resolve(direct, repeated) })
      case 'current':
        return () => this.resolve(direct, { scope: this.current, consumer: context.consumer })
      case 'owned':
        return () => this.owned(direct, context)
    }
  }

  once(make) {
    let kept
    return async () => {
      kept ??= await make()
      return kept
    }
  }

  async owned(dependency, context) {
    const scope = (context.scope === this.outside ? this.root : context.scope).createScope()
    scope.followsParent = true
    try {
      const value = await this.resolve(dependency, { ...context, scope })
      return { value, commit: () => scope.commit(), dispose: () => scope.dispose() }
    } catch (error) {
      await scope.dispose()
      throw error
    }
  }

  flavour({ consumer, ancestors }) {
    if (this.services[consumer]?.flavour === 'when') return `for S${consumer}`
    const nearest = ancestors.find((index) => this.services[index].flavour === 'whenWithin')
    return nearest === undefined ? 'plain' : `within S${nearest}`
  }

  /** Gives the instance that `lifetime` has under this name, or builds one. */
  instance(name, lifetime, context, build) {
    if (!isShared(lifetime)) return this.construction(context, build, true)
    const { scope, resolution } = context
    const owner = {
      perResolution: () => scope,
      perScope: () => scope,
      perRequest: () => scope.unit,
      batch: () => scope.nearest('batch'),
      tenant: () => scope.nearest('tenant'),
      singleton: () => this.root,
      lazySingleton: () => this.root,
      weakSingleton: () => this.outside,
    }[lifetime]()
    if (!resolution.has(owner)) resolution.set(owner, new Map())
    const instances = lifetime === 'perResolution' ? resolution.get(owner) : owner.instances
    if (!instances.has(name)) {
      // A shared instance is the same for all, so it knows nothing of who has asked first.
      const made = this.construction({ scope: owner, ancestors: [], resolution }, build, false)
      instances.set(name, made)
      made.catch(() => instances.delete(name))
    }
    return instances.get(name)
  }

  box(target, depth, context) {
    return this.instance(`Box${depth} ${target}`, this.genericLifetime, context, async (inner) => {
      const below = { ...inner, consumer: undefined }
      const content = await (depth === 1 ? this.service(target, below) : this.box(target, 1, below))
      return this.world.make('Box', undefined, [content])
    })
  }

  async service(index, context, isFresh = false) {
    const service = this.services[index]
    const lifetime = isFresh ? 'transient' : service.lifetime
    const within = (inner) => ({ ...inner, consumer: index, ancestors: [index, ...inner.ancestors] })
    const own = (outer) => this.instance(`S${index}`, lifetime, outer, (inner) => this.build(service, within(inner)))
    const decorator = async (inner) =>
      this.world.make(`D${index}`, undefined, [await own(within(inner)), this.flavour(within(inner))])
    let instance
    if (service.source === 'alias') instance = await this.service(service.deps[0].target, context, isFresh)
    else instance = await (service.decorated ? this.instance(`D${index}`, lifetime, context, decorator) : own(context))
    // One rule sees a call once, however many of its keys the instance has come through.
    if (!service.intercepted || instance.isIntercepted) return instance
    const ping = () => this.world.note('intercept', 'ping', instance) ?? instance.ping()
    return { ...instance, isIntercepted: true, ping }
  }

  own(context, held) {
    const { scope } = context
    held.scope = scope
    context.parts.push(held)
    if (scope === this.outside) throw new Error('would pile up')
    scope.owned.push(held)
    return held
  }

  async build(service, context) {
    const { world } = this
    const { index, source, commits, rollsBack, ending } = service
    const label = `S${index}`
    if (source === 'value') return { id: label, label, deps: [], ping: () => label }
    const deps = []
    for (const dependency of service.deps) deps.push(await this.dependency(dependency, context))
    if (source === 'async' || source === 'resource') await world.pause()
    const instance = source === 'passOn' ? deps[0] : world.make(label, service, deps)
    const step = (name) => (outcome) => world.run(name, label, service, instance, outcome)

    const isResource = source === 'resource'
    let isLent = isResource
    const end = (how) => {
      if (isLent) world.note(how, label, instance)
      isLent = false
    }
    const isRepeat = context.scope.owned.some((held) => held.stated === `${label} ${instance.id}`)
    const isStated = ending === 'stated' && !isRepeat
    const isImplicit = ending === 'implicit' && source !== 'passOn' && !isResource
    const commit = async () => {
      if (commits) await step('commit')()
      end('give back')
    }
    const undo = async () => {
      if (rollsBack) await step('roll back')()
      end('take back')
    }
    const close = async (outcome, hasFailed) => {
      try {
        if (isStated) await step('destroy')(outcome)
        if (isImplicit) await step('dispose')()
      } finally {
        end(hasFailed ? 'take back' : 'give back')
      }
    }
    const held = {
      index,
      commit: commits || isResource ? commit : undefined,
      rollBack: rollsBack || isResource ? undo : undefined,
      destroy: isStated || isImplicit || isResource ? close : undefined,
      stated: isStated && `${label} ${instance.id}`,
    }
    if (held.commit || held.rollBack || held.destroy) this.own(context, held)
    if (service.onCreate === 'async') await world.pause()
    if (service.onCreate) step('create')()
    if (context.scope.unit && (held.commit || held.rollBack)) context.scope.due.push(held)
    return instance
  }
}
