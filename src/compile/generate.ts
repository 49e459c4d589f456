// Writes each node's own function. In the text, `s` is the consumer's scope, `o` the owner of the instance, `f` the
// frame, and `p` the Pending of a build that goes on.
import { obtain } from '../graph/collections.js'
import { isGlobal } from '../graph/lifetimes.js'
import type { PlanNode } from '../graph/node.js'
import { readSlot, writeSlot } from '../scope/slots.js'
import { ABSENT } from '../scope/state.js'
import { writeConstruction } from './construction.js'
import type { Getter, Known, Store } from './getter.js'
import { type Job, Pending, type Resumable } from './pending.js'
import { type Maker, makerOf, Writer } from './writer.js'

export class Generator {
  readonly #makers = new Map<string, Maker>()

  constructor(private readonly known: Known) {}

  /** Builds a new instance on each call. */
  build(node: PlanNode): Getter {
    const out = new Writer()
    const deps = node.deps.map((dep) => this.#call(out, dep, 'o'))
    out.add(`return ${writeConstruction(out, node, { owner: 'o', deps })}`)
    return this.#finish(node, out, out.source('o, f')) as Getter
  }

  /** Reads the instance from its slot, building it first if need be. */
  scoped(node: PlanNode, store: Store): Getter {
    const out = new Writer()
    const [slot, { id }] = [this.known.slotOf(node), node]
    out.add(
      `const o = ${node.lifetime === 'perRequest' ? 's.unit' : `${out.name(store.ownerFor)}(s)`}`,
      `if (o.slots[${slot}] === ${id}) return o.slots[${slot + 1}]`,
      `const spilt = ${out.name(readSlot)}(o, ${slot}, ${id})`,
      `if (spilt !== ${out.name(ABSENT)}) return spilt`,
    )
    const made = writeConstruction(out, node, { owner: 'o', deps: node.deps.map((dep) => this.#call(out, dep, 'o')) })
    out.add(`${out.name(writeSlot)}(o, ${slot}, ${id}, ${made})`, `return ${made}`)
    return this.#finish(node, out, out.source('s, f')) as Getter
  }

  /** {@link build} as a state machine, with a case after each place where it may have to wait. */
  resumable(node: PlanNode, store: Store | undefined): Resumable {
    const out = new Writer()
    const job = { name: node.name, store } as Job
    let steps = 0
    const pending = `(p ?? new ${out.name(Pending)}(${out.name(job)}, o, f))`
    const pause = (how: 'after' | 'until', live: readonly string[]): string =>
      `return ${pending}.${how}(got, ${++steps}, ${live.length > 0 ? `[${live}]` : 'undefined'})`
    out.add('let got = p?.received', 'switch (p === undefined ? 0 : p.step) {', 'case 0:')
    const deps = node.deps.map((dep) => {
      const input = this.known.inputOf(dep)
      if (!dep.async || 'value' in input) return this.#call(out, dep, 'o')
      const live = out.variables
      const name = out.variable()
      out.add(`got = ${out.name(input.get)}(o, f)`, `if (got instanceof ${out.name(Pending)}) ${pause('after', live)}`)
      out.add(`case ${steps}:`, `${name} = got`)
      return name
    })
    const wait = (promise: string): string => {
      out.add(`got = ${promise}`, pause('until', out.variables), `case ${steps}:`)
      return 'got'
    }
    out.add(`return ${writeConstruction(out, node, { owner: 'o', deps, wait })}`, '}')
    const restore = out.variables.map((name, index) => `if (p?.saved?.length > ${index}) ${name} = p.saved[${index}]`)
    job.build = this.#finish(node, out, out.source('o, f, p', restore)) as Resumable
    return job.build
  }

  #call(out: Writer, dep: PlanNode, owner: string): string {
    const input = this.known.inputOf(dep)
    if ('value' in input) return out.name(input.value)
    const name = out.variable()
    out.add(`${name} = ${out.name(input.get)}(${owner}, f)`)
    return name
  }

  #finish(node: PlanNode, out: Writer, source: string): unknown {
    if (!isGlobal(node.lifetime)) return out.compile(source, node.id)
    // A singleton is built once, so here it is cheaper to share the compiled text.
    return obtain(this.#makers, source, () => makerOf(source))(out.values)
  }
}
