import type { Callable, Persistence } from '../declare/binding-data.js'
import { noSessionToStore } from '../errors/running.js'
import type { Build, PlanNode } from '../graph/node.js'
import { enlist } from '../scope/commit.js'
import { adopt, type Cleanup, own } from '../scope/ownership.js'
import type { ScopeState } from '../scope/state.js'
import type { Writer } from './writer.js'

function persist(owner: ScopeState, persistence: Persistence<unknown, unknown>, instance: unknown): void {
  if (owner.host === undefined) throw noSessionToStore(persistence.name)
  owner.host.persist(persistence, instance)
}

/** The callbacks as one. `regardless` runs the later ones even if an earlier one throws. */
function inTurn(callbacks: readonly Callable[], regardless: boolean): Callable | undefined {
  const [first, ...later] = callbacks
  const rest = first && inTurn(later, regardless)
  if (first === undefined || rest === undefined) return first
  return async (...args) => {
    try {
      await first(...args)
    } catch (error) {
      if (regardless) await rest(...args)
      throw error
    }
    await rest(...args)
  }
}

/** The names that the text has for things. `wait` writes a pause for a promise, and gives the name of its result. */
export interface Names {
  readonly owner: string
  readonly deps: readonly string[]
  readonly wait?: (promise: string) => string
}

/** Writes the steps from a node's dependencies to its finished instance, and gives the variable that holds that. */
export function writeConstruction(out: Writer, node: PlanNode, { owner, deps, wait = String }: Names): string {
  const { make, target, arity, members, callbacks, owns } = node.op as Build
  const list = deps.slice(0, arity).join(', ')
  const call = make === 'list' ? `[${list}]` : `${make === 'new' ? 'new ' : ''}${out.name(target)}(${list})`
  const result = make === 'await' ? wait(call) : call
  const made = out.variable()
  out.add(`${made} = ${result}`)

  // Ownership comes first, so that an instance is disposed even if a later step throws.
  const { onCreate, onCommit, onDestroy } = callbacks
  const held = onCommit.length > 0 ? out.variable() : undefined
  const declared = onCommit.length + onDestroy.length > 0
  if (declared || owns) {
    const cleanup: Cleanup = { name: node.name, onCommit: inTurn(onCommit, false), onDestroy: inTurn(onDestroy, true) }
    const passedOn = owns ? [...deps.map((name) => `${made} === ${name}`), 'false'].join(' || ') : 'true'
    const [taker, last] = make === 'new' ? [own, 'true'] : [adopt, passedOn]
    const take = `${out.name(taker)}(${owner}, ${out.name(cleanup)}, ${made}, ${last})`
    const disposable = [Symbol.asyncDispose, Symbol.dispose].map(
      (key) => `typeof ${made}${make === 'new' ? '' : '?.'}[${out.name(key)}] === 'function'`,
    )
    if (!declared) out.add(`if (${disposable.join(' || ')}) ${take}`)
    else out.add(held === undefined ? take : `${held} = ${take}`)
  }

  let next = arity
  for (const { name, call, deps: wanted } of members) {
    const values = deps.slice(next, next + wanted.length)
    next += wanted.length
    out.add(`${made}[${out.name(name)}]${call ? `(${values.join(', ')})` : ` = ${values[0]}`}`)
  }
  const persistence = node.lifetime === 'persisted' ? node.provider?.data.persistence : undefined
  if (persistence !== undefined) out.add(`${out.name(persist)}(${owner}, ${out.name(persistence)}, ${made})`)
  for (const { fn, async } of onCreate) {
    if (async) wait(`${out.name(fn)}(${made})`)
    else out.add(`${out.name(fn)}(${made})`)
  }
  if (held !== undefined) out.add(`${out.name(enlist)}(${owner}, ${held})`)
  return made
}
