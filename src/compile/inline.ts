// Writes the per-request part of one entry's graph out in line, as one would by hand. Whatever the scope has made
// already, and every other kind of node, goes through that node's own getter.
// In the text, `s` is the scope asked, `u` its request or job, `t` the slots of that, and `f` the frame.
import type { PlanNode } from '../graph/node.js'
import { widen, writeSlot } from '../scope/slots.js'
import { ABSENT, NO_SLOTS } from '../scope/state.js'
import { writeConstruction } from './construction.js'
import type { Getter, Known } from './getter.js'
import { type Job, Pending } from './pending.js'
import { Writer } from './writer.js'

/** V8 does not optimise a function that is much longer than this many constructions. */
const MOST_INLINED = 100

const canInline = ({ op, lifetime, awaits, loops }: PlanNode): boolean =>
  op.type === 'build' && !awaits && !loops && (lifetime === 'perRequest' || lifetime === 'transient')

class Inliner {
  readonly out = new Writer()
  readonly written = new Set<PlanNode>()
  #budget = MOST_INLINED
  /** The variables that hold per-request instances at the point being written. */
  #inSight = new Map<PlanNode, string>()

  constructor(
    private readonly known: Known,
    /** After a wait the function runs again from its start, and skips each variable that has its value. */
    private readonly resumes: boolean,
  ) {}

  write(node: PlanNode, owner: string): string {
    const { out } = this
    const input = this.known.inputOf(node)
    if ('value' in input) return out.name(input.value)
    const seen = this.#inSight.get(node)
    if (seen !== undefined) return seen

    const name = out.variable()
    const outer = this.#inSight
    const get = (from: string): void => {
      out.add(`${name} = ${out.name(input.get)}(${from}, f)`)
      if (node.async) out.add(`if (${name} instanceof ${out.name(Pending)}) { waiting = ${name.slice(1)}; break body }`)
    }
    const construct = (home: string): void => {
      this.#inSight = new Map(outer)
      const deps = node.deps.map((dep) => this.write(dep, home))
      out.add(`${name} = ${writeConstruction(out, node, { owner: home, deps })}`)
      this.#inSight = outer
    }

    if (this.resumes) out.add(`if (${name} === ${out.name(ABSENT)}) {`)
    const inline = canInline(node) && !this.written.has(node) && this.#budget-- > 0
    if (node.lifetime === 'perRequest') this.#perRequest(node, name, () => get('u'), inline && (() => construct('u')))
    else if (inline) construct(owner)
    else get(owner)
    if (this.resumes) out.add('}')
    if (node.lifetime === 'perRequest') outer.set(node, name)
    return name
  }

  #perRequest(node: PlanNode, name: string, get: () => void, construct: (() => void) | false): void {
    const { out } = this
    const [slot, { id }] = [this.known.slotOf(node), node]
    if (construct) {
      this.written.add(node)
      out.add(`if (t[${slot}] === undefined) {`)
      construct()
      // Building it may have filled the pair with another node's instance.
      out.add(`if (t[${slot}] === undefined) { t[${slot}] = ${id}; t[${slot + 1}] = ${name} }`)
      out.add(`else ${out.name(writeSlot)}(u, ${slot}, ${id}, ${name})`, '} else {')
    } else out.add(node.async ? '{' : `if (t[${slot}] === ${id}) ${name} = t[${slot + 1}]; else {`)
    get()
    out.add('}')
  }
}

/** The getter for an entry whose graph fills `width` slots, or nothing if there is nothing to write in line. */
export function inlined(root: PlanNode, width: number, known: Known): Getter | undefined {
  if (!canInline(root) || width === 0) return undefined
  const inliner = new Inliner(known, root.async)
  const { out } = inliner
  out.add(
    'const u = s.unit',
    `if (u.slots === ${out.name(NO_SLOTS)}) u.slots = new Array(${width})`,
    'const t = u.slots',
    `if (t.length < ${width}) ${out.name(widen)}(t, ${width})`,
    'let waiting',
    'body: {',
  )
  out.add(`return ${inliner.write(root, 's')}`, '}')
  if (inliner.written.size === 0) return undefined
  if (!root.async) return out.compile(out.source('s, f'), root.id) as Getter

  const job = { name: root.name, store: undefined } as Job
  const { variables } = out
  out.add(`const saved = [${variables}]`)
  out.add(`return (p ?? new ${out.name(Pending)}(${out.name(job)}, s, f)).after(saved[waiting], waiting, saved)`)
  const opening = [
    `if (p === undefined) ${variables.join(' = ')} = ${out.name(ABSENT)}`,
    'else {',
    ...variables.map((name, index) => `${name} = p.step === ${index} ? p.received : p.saved[${index}]`),
    '}',
  ]
  job.build = out.compile(out.source('s, f, p', opening), root.id) as Job['build']
  return job.build
}
