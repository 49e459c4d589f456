// Writes the function that builds one node. Its text holds numbers and fixed names only: everything of the user's
// (classes, values, property names) arrives as an argument.
import type { Callable, Persistence } from '../declare/binding-data.js'
import { noSessionToStore } from '../errors/running.js'
import { isGlobal } from '../graph/lifetimes.js'
import type { Build, PlanNode } from '../graph/node.js'
import { enlist } from '../scope/commit.js'
import { adopt, type Cleanup, own } from '../scope/ownership.js'
import { readSlot, writeSlot } from '../scope/slots.js'
import { ABSENT, type ScopeState } from '../scope/state.js'
import type { Getter, Store } from './getter.js'
import { type AsyncBuild, Pending } from './pending.js'

/** A dependency as generated code gets it: a value that is known already, or a function to call. */
export type Input = { readonly value: unknown } | { readonly get: Getter; readonly async: boolean }

/** Where a scoped node's instance goes. */
export interface Placement {
  readonly slot: number
  readonly store: Store
}

function persist(owner: ScopeState, persistence: Persistence<unknown, unknown>, instance: unknown): void {
  if (owner.host === undefined) throw noSessionToStore(persistence.name)
  owner.host.persist(persistence, instance)
}

function inTurn(callbacks: readonly Callable[]): Callable | undefined {
  const [first, ...rest] = callbacks
  if (first === undefined || rest.length === 0) return first
  return async (...args) => {
    try {
      await first(...args)
    } finally {
      await inTurn(rest)?.(...args)
    }
  }
}

/** Collects the text of a function and the values that it refers to. */
class Writer {
  readonly lines: string[] = []
  readonly values: unknown[] = []

  add(...lines: string[]): void {
    this.lines.push(...lines)
  }

  /** The name under which the text can use `value`. */
  name(value: unknown): string {
    return `k${this.values.push(value) - 1}`
  }
}

/** Leaves the finished instance in `v`. `o` is its owner and `f` the frame. */
function writeBuild(out: Writer, node: PlanNode, inputs: readonly Input[]): void {
  const { make, target, arity, members, callbacks, owns } = node.op as Build
  const args = inputs.map((input, index) => {
    if ('value' in input) return out.name(input.value)
    const name = `a${index}`
    out.add(`let ${name} = ${out.name(input.get)}(o, f)`)
    if (input.async)
      out.add(`if (${name} instanceof ${out.name(Pending)}) { await ${name}.settled; ${name} = ${name}.take(o) }`)
    return name
  })
  const list = args.slice(0, arity).join(', ')
  const prefix = { new: 'new ', await: 'await ', call: '' }
  out.add(make === 'list' ? `const v = [${list}]` : `const v = ${prefix[make]}${out.name(target)}(${list})`)

  // Ownership comes first, so that an instance is disposed even if a later step throws.
  const { onCreate, onCommit, onDestroy } = callbacks
  const declared = onCommit.length + onDestroy.length > 0
  if (declared || owns) {
    const cleanup: Cleanup = { name: node.name, onCommit, onDestroy: inTurn(onDestroy) }
    const passedOn = owns ? [...args.map((name) => `v === ${name}`), 'false'].join(' || ') : 'true'
    const take =
      make === 'new'
        ? `${out.name(own)}(o, ${out.name(cleanup)}, v, true)`
        : `${out.name(adopt)}(o, ${out.name(cleanup)}, v, ${passedOn})`
    const disposable = [Symbol.asyncDispose, Symbol.dispose].map((key) => `typeof v?.[${out.name(key)}] === 'function'`)
    out.add(declared ? `const held = ${take}` : `if (${disposable.join(' || ')}) ${take}`)
  }

  let next = arity
  for (const { name, call, deps } of members) {
    const values = args.slice(next, next + deps.length)
    next += deps.length
    out.add(call ? `v[${out.name(name)}](${values.join(', ')})` : `v[${out.name(name)}] = ${values[0]}`)
  }
  const persistence = node.lifetime === 'persisted' ? node.provider?.data.persistence : undefined
  if (persistence !== undefined) out.add(`${out.name(persist)}(o, ${out.name(persistence)}, v)`)
  for (const { fn, async } of onCreate) out.add(`${async ? 'await ' : ''}${out.name(fn)}(v)`)
  if (onCommit.length > 0) out.add(`${out.name(enlist)}(o, held)`)
}

export class Generator {
  readonly #makers = new Map<string, (values: readonly unknown[]) => unknown>()

  /** Builds a new instance on each call. */
  build(node: PlanNode, inputs: readonly Input[]): Getter {
    const out = new Writer()
    out.add('return function build(o, f) {')
    writeBuild(out, node, inputs)
    out.add('return v', '}')
    return this.#finish(node, out) as Getter
  }

  buildAsync(node: PlanNode, inputs: readonly Input[]): AsyncBuild {
    const out = new Writer()
    out.add('return async function build(o, f, pending) {', 'try {')
    writeBuild(out, node, inputs)
    out.add('pending.succeed(v)', '} catch (error) { pending.fail(error) }', '}')
    return this.#finish(node, out) as AsyncBuild
  }

  /** Reads the instance from its slot, building it first if need be. */
  scoped(node: PlanNode, inputs: readonly Input[], { slot, store }: Placement): Getter {
    const out = new Writer()
    const { id } = node
    out.add(
      'return function get(s, f) {',
      `const o = ${node.lifetime === 'perRequest' ? 's.unit' : `${out.name(store.ownerFor)}(s)`}`,
      `const tag = o.slots[${slot}]`,
      `if (tag === ${id}) return o.slots[${slot + 1}]`,
      'if (tag !== undefined) {',
      `const spilt = ${out.name(readSlot)}(o, ${slot}, ${id})`,
      `if (spilt !== ${out.name(ABSENT)}) return spilt`,
      '}',
    )
    writeBuild(out, node, inputs)
    out.add(
      'const slots = o.slots',
      `if (slots.length > ${slot + 1} && slots[${slot}] === undefined) { slots[${slot}] = ${id}; slots[${slot + 1}] = v }`,
      `else ${out.name(writeSlot)}(o, ${slot}, ${id}, v)`,
      'return v',
      '}',
    )
    return this.#finish(node, out) as Getter
  }

  #finish(node: PlanNode, { lines, values }: Writer): unknown {
    const names = values.map((_value, index) => `const k${index} = values[${index}]`)
    const source = ["'use strict'", ...names, ...lines].join('\n')
    // V8 shares type feedback between functions of equal text. The id keeps each `new` monomorphic; a singleton
    // is built once, so there it is cheaper to share the compiled text.
    if (!isGlobal(node.lifetime)) return new Function('values', `${source} // ${node.id}`)(values)
    const maker =
      this.#makers.get(source) ?? (new Function('values', source) as (values: readonly unknown[]) => unknown)
    this.#makers.set(source, maker)
    return maker(values)
  }
}
