// Writes a node's function, with the per-request and transient part of its graph in line, as one would by hand.
// Whatever the scope has made already, and every other kind of node, goes through that node's own function.
//
// In the text, `s` is the consumer's scope, `o` the owner of the instance, `u` the request or job of that, `t` the
// slots of `u`, `f` the frame, `b` the box for a transient's parts, and `p` the Pending of a build that has waited.
// Such a build runs again from its start with `step` set to the place of the wait, and passes over all before it. All
// waits leave by one exit, which saves the variables, so the text grows only in proportion to the graph.

import { isGlobal } from '../graph/lifetimes.js'
import type { Build, PlanNode } from '../graph/node.js'
import { discardParts } from '../scope/discard.js'
import { joinParts } from '../scope/ownership.js'
import { slotsOf, writeSlot } from '../scope/slots.js'
import { ABSENT, NO_SLOTS } from '../scope/state.js'
import { obtain } from '../util/collections.js'
import { type Emitter, writeConstruction } from './construction.js'
import type { Getter, Known, Store } from './contracts.js'
import { Pending, type Routine } from './pending.js'
import { type Maker, makerOf, Writer } from './writer.js'

/** V8 does not optimise a function that is much longer than this many constructions. */
const MOST_INLINED = 100

/**
 * `inlined` is the fastest, and takes the longest to write. `own` calls the function of each dependency. `shared` does so
 * too, and has no number in its text, so that nodes of one shape need the text compiled only once.
 */
export type Style = 'inlined' | 'own' | 'shared'

/** A shared instance whose construction is being written, and the statement that puts something in its place. */
interface SharedSlot {
  readonly store: Store
  put(value: string): string
}

export function behindAliases(node: PlanNode): PlanNode {
  let target = node
  while (target.op.type === 'alias') target = target.deps[0] as PlanNode
  return target
}

class FunctionWriter implements Emitter {
  readonly out = new Writer()
  readonly routine: Routine
  #begun: readonly Store[] = []
  /** Statements for the exit: each puts the Pending in the place of a shared instance, if the wait is inside that. */
  readonly #claims: string[] = []
  /** The per-request nodes that are written in line, each with the variable that keeps its instance for later uses. */
  readonly #inlined = new Map<PlanNode, string>()
  /** Whether `m` may be set where the next statement goes. */
  #mayHaveParts = false
  /** How many lines come before each wait. A variable that first occurs after those does not have to be saved there. */
  readonly #linesAtWait: number[] = []
  #budget: number
  #width = 0
  /** Whether the statements being written can be passed by a build that resumes. */
  #mayResume: boolean

  constructor(
    private readonly root: PlanNode,
    private readonly known: Known,
    private readonly style: Style,
  ) {
    this.#budget = style === 'inlined' ? MOST_INLINED : 0
    this.routine = { name: root.name, node: root, claims: [[]] } as unknown as Routine
    this.#mayResume = root.waits
  }

  get warn(): Emitter['warn'] {
    return this.known.warn
  }

  run(statement: string): void {
    this.out.add(this.#mayResume ? `if (step === 0) { ${statement} }` : statement)
  }

  wait(promise: string, into = 'got'): void {
    this.#waitPoint(into, (stop) => `got = ${promise}; ${stop}`)
  }

  write(store: Store | undefined): string {
    const { out, root } = this
    const made = out.variable()
    const shared = store && out.name(store)
    const owner = shared === undefined ? 's' : root.lifetime === 'perRequest' ? 's.unit' : `${shared}.ownerFor(s)`
    out.add(`const o = ${root.waits ? `p === undefined ? ${owner} : s` : owner}`, 'let got, m')
    if (root.waits) out.add('let step = p === undefined ? 0 : p.step')
    const restoreAt = out.lines.push('') - 1
    const slotsAt = out.lines.push('') - 1
    const place = store && this.#writeLookUp(store)
    out.add(root.waits ? 'try { build: {' : 'try {')
    this.#construct(root, 'o', made, place)
    if (store === undefined) out.add('if (b !== undefined) b.newest = m')
    out.add(`return ${made}`)
    if (root.waits) this.#writeExit(restoreAt)
    out.add(`} catch (error) { if (m !== undefined) ${out.name(discardParts)}(m, error); throw error }`)
    if (this.#width > 0) out.lines[slotsAt] = this.#slotsText()
    return out.source(root.waits ? 's, f, b, p' : 's, f, b')
  }

  #writeExit(restoreAt: number): void {
    const { out } = this
    const variables = out.variables(this.#linesAtWait.at(-1))
    // Most builds stop at their first wait, with nothing made yet.
    const firstToSave = out.variables(this.#linesAtWait[0]).length === 0 ? 2 : 1
    const restore = variables.map((name, index) => `${name} = p.saved[${index}]; `).join('')
    out.lines[restoreAt] = `if (step !== 0) m = p.newestPart; if (step >= ${firstToSave}) { ${restore}}`
    out.add(
      '}',
      `p ??= new ${out.name(Pending)}(${out.name(this.routine)}, o, f, b)`,
      ...this.#claims,
      `return p.wait(got, step, step >= ${firstToSave} ? [${variables}] : undefined, m)`,
    )
  }

  #number(value: number): string {
    return this.style === 'shared' ? this.out.nameAnew(value) : String(value)
  }

  #slotsText(): string {
    const [width, none, widen] = [this.#width, this.out.name(NO_SLOTS), this.out.name(slotsOf)]
    // A literal is the fastest way to a new table, but each slot of it takes code. V8 would share one that has only
    // constants, and copy it at the first write.
    const isShort = this.style === 'inlined' && width <= 4 * MOST_INLINED
    const made = isShort ? `u.slots = [${'null,'.repeat(width - 1)} void 0]` : undefined
    const least = this.#number(width)
    const widened = `${widen}(u, ${least})`
    return `const u = ${this.root.lifetime === 'perRequest' ? 'o' : 'o.unit'}
      let t = u.slots
      if (t.length < ${least}) t = ${made ? `t === ${none} && u.open === true ? ${made} : ${widened}` : widened}`
  }

  /** Returns at once what the root's store has already. */
  #writeLookUp(store: Store): SharedSlot {
    const { out, root } = this
    const [shared, pending] = [out.name(store), out.name(Pending)]
    const join = `got instanceof ${pending} ? ${pending}.behind(got, ${out.name(root.name)}, ${shared}, o, f) : `
    const lookUp = `if ((got = ${shared}.read(o, f)) !== ${out.name(ABSENT)}) return ${root.waits ? join : ''}got`
    if (root.lifetime !== 'perRequest') {
      this.run(lookUp)
      return { store, put: (value) => `${shared}.write(o, f, ${value})` }
    }
    const place = this.#slotPlace(root)
    this.run(`if (t[${place.slot}] !== null) { ${lookUp} }`)
    return place
  }

  #slotPlace(node: PlanNode): SharedSlot & Record<'slot' | 'id' | 'instance', string> {
    const at = this.known.slotOf(node)
    const [slot, id] = [this.#number(at), this.#number(node.id)]
    const instance = `t[${this.style === 'shared' ? `${slot} + 1` : at + 1}]`
    this.#width = Math.max(this.#width, at + 2)
    // Building it may have filled the pair with another node's instance.
    const isFree = `t[${slot}] === null${node.waits ? ` || t[${slot}] === ${id}` : ''}`
    return {
      store: this.known.compiled(node).store as Store,
      slot,
      id,
      instance,
      put: (value) =>
        `if (${isFree}) { t[${slot}] = ${id}; ${instance} = ${value} } else ${this.out.name(writeSlot)}(u, ${slot}, ${id}, ${value})`,
    }
  }

  /** `begin` writes the start of the wait, with `stop` for the statements that leave to wait for `got`. */
  #waitPoint(into: string, begin: (stop: string) => string): void {
    const step = this.routine.claims.push(this.#begun) - 1
    this.#linesAtWait.push(this.out.lines.length)
    this.out.add(`if (step === 0) { ${begin(`step = ${step}; break build`)} }
      else if (step === ${step}) { ${into} = p.received; step = 0 }`)
  }

  #construct(node: PlanNode, owner: string, made: string, place: SharedSlot | undefined): void {
    const { out } = this
    const inUse = out.inUse
    const hadParts = this.#mayHaveParts
    const outerParts = place && hadParts ? out.variable() : 'undefined'
    const [outer, firstStep] = [this.#begun, this.routine.claims.length]
    if (place !== undefined) {
      if (hadParts) this.run(`${outerParts} = m`)
      this.#begun = [...outer, place.store]
    }
    if ((node.op as Build).make === 'list') this.#writeList(node, owner, made)
    else {
      const deps = node.deps.map((dep) => this.#obtain(dep, owner))
      writeConstruction(this, node, owner, made, deps)
    }
    if (place !== undefined) {
      const endStep = this.routine.claims.length
      this.#begun = outer
      if (endStep > firstStep) this.#claims.push(`if (step >= ${firstStep} && step < ${endStep}) { ${place.put('p')} }`)
      // Its parts now last as long as it does.
      this.run(`${place.put(made)}; m = ${outerParts}`)
    }
    this.#mayHaveParts = place === undefined || hadParts
    out.inUse = inUse
  }

  /** A collection may be too long to give each member a variable. */
  #writeList(node: PlanNode, owner: string, made: string): void {
    const { out } = this
    const inUse = out.inUse
    if (node.deps.length <= MOST_INLINED) {
      this.run(`${made} = [${node.deps.map((dep) => this.#obtain(dep, owner))}]`)
      return
    }
    this.run(`${made} = []`)
    for (const dep of node.deps) {
      this.run(`${made}.push(${this.#obtain(dep, owner)})`)
      out.inUse = inUse
    }
  }

  /** Writes how a dependency is got, and gives the name that it then has. */
  #obtain(dependency: PlanNode, owner: string): string {
    const { out } = this
    const node = behindAliases(dependency)
    const value = this.known.valueOf(node)
    if (value !== ABSENT) return out.name(value)
    const mayInline = node.op.type === 'build' && !node.loops && !this.#inlined.has(node) && this.#budget > 0
    const isKept = mayInline && node.lifetime === 'perRequest'
    const name = isKept ? out.lastingVariable() : (this.#inlined.get(node) ?? out.variable())
    // A part of the graph that never waits runs in one go.
    const inOneGo = this.#mayResume && !node.async
    if (inOneGo) {
      out.add('if (step === 0) {')
      this.#mayResume = false
    }
    if (this.#inlined.has(node)) this.#branch(`${name} === undefined`, () => this.#call(node, 'u', name))
    else if (node.lifetime === 'perRequest') this.#obtainPerRequest(node, name, mayInline)
    else if (node.lifetime === 'transient' && mayInline) {
      this.#budget--
      this.#construct(node, owner, name, undefined)
    } else this.#call(node, owner, name)
    if (inOneGo) {
      out.add('}')
      this.#mayResume = true
    }
    return name
  }

  #obtainPerRequest(node: PlanNode, name: string, inline: boolean): void {
    const { out } = this
    const place = this.#slotPlace(node)
    const { slot, id, instance } = place
    if (inline) {
      this.#budget--
      this.#inlined.set(node, name)
      this.#branch(`t[${slot}] === null`, () => this.#construct(node, 'u', name, place))
    } else {
      const isMade = node.async
        ? ` && (got = ${instance}) !== ${out.name(ABSENT)} && !(got instanceof ${out.name(Pending)})`
        : ''
      this.#branch(`t[${slot}] === ${id}${isMade}`, () => this.run(`${name} = ${instance}`))
    }
    out.lines[out.lines.length - 1] = '} else {'
    this.#call(node, 'u', name)
    out.add('}')
  }

  /** Writes an `if`. A build that resumes enters it only if it has stopped inside. */
  #branch(test: string, writeBody: () => void): void {
    const { out, routine } = this
    const opening = out.lines.push('') - 1
    const firstStep = routine.claims.length
    writeBody()
    const resumesInside = `step >= ${firstStep} && step < ${routine.claims.length}`
    out.lines[opening] = `if (${this.#mayResume ? `step === 0 ? ${test} : ${resumesInside}` : test}) {`
    out.add('}')
  }

  #call(node: PlanNode, owner: string, name: string): void {
    const { out } = this
    const inUse = out.inUse
    const box = node.lifetime === 'transient' && node.op.type === 'build' ? out.variable() : undefined
    if (box !== undefined) this.run(`${box} = { newest: undefined }`)
    const call = `${out.name(this.known.compiled(node))}.get(${owner}, f${box ? `, ${box}` : ''})`
    if (!node.async) this.run(`${name} = ${call}`)
    else {
      const pending = out.name(Pending)
      this.#waitPoint(name, (stop) => `got = ${call}; if (got instanceof ${pending}) { ${stop} } ${name} = got`)
    }
    if (box !== undefined) this.run(`m = ${out.name(joinParts)}(${box}.newest, m)`)
    this.#mayHaveParts ||= box !== undefined
    out.inUse = inUse
  }
}

export class Generator {
  readonly #makers = new Map<string, Maker>()

  constructor(private readonly known: Known) {}

  /** The function of a node that builds. With a store, it gives what that has, and builds only if need be. */
  generate(node: PlanNode, store: Store | undefined, style: Style): Getter {
    const writer = new FunctionWriter(node, this.known, style)
    const source = writer.write(store)
    // V8 shares type feedback between functions of equal text, so the id keeps each `new` monomorphic. A singleton is
    // built once, so there it is cheaper to share the compiled text.
    const maker =
      style === 'shared' || isGlobal(node.lifetime)
        ? obtain(this.#makers, source, () => makerOf(source))
        : makerOf(`${source} // ${node.id}`)
    const get = maker(writer.out.values) as Getter
    // A copy for resuming has feedback of its own, so V8 leaves out of each what only the other runs.
    const hasCopy = node.waits && style === 'inlined' && !isGlobal(node.lifetime)
    writer.routine.build = hasCopy ? (makerOf(`${source} // ${node.id}, resumed`)(writer.out.values) as Getter) : get
    return get
  }
}
