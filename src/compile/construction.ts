// The steps from a node's dependencies to its finished instance. In the text, `m` is the newest of the disposables
// that the function has made for constructions that are not finished.
import type { Persistence } from '../declare/binding-data.js'
import { noSessionToStore } from '../errors/running.js'
import { isGlobal } from '../graph/lifetimes.js'
import type { Build, PlanNode } from '../graph/node.js'
import { CallbackResource } from '../scope/callback-resource.js'
import type { Cleanup } from '../scope/instance.js'
import { borrow, isToDispose, own } from '../scope/ownership.js'
import type { ScopeState } from '../scope/state.js'
import { enlist } from '../scope/work/commit.js'
import { type PromiseCheck, promiseCheck, undefinedCheck, type Warn } from './results.js'
import type { Writer } from './writer.js'

/** Where a construction is written. */
export interface Emitter {
  readonly out: Writer
  readonly warn: Warn
  /** Adds a statement that runs once, and is passed over when the function resumes behind it. */
  run(statement: string): void
  /** Waits for a promise, and puts its result into a variable if one is given. */
  wait(promise: string, into?: string): void
}

function load(owner: ScopeState, persistence: Persistence<unknown, unknown>, instance: unknown): unknown {
  if (owner.host === undefined) throw noSessionToStore(persistence.name)
  return owner.host.persistedState(owner).load(persistence, instance)
}

/** Writes the call of a user's function whose result is of no use, unless it is a promise. */
function writeUnawaited(emitter: Emitter, call: string, owner: string, made: string, check: PromiseCheck): void {
  const isThenable = `(got = ${call}) !== ${made} && typeof got?.then === 'function'`
  emitter.run(`if (${isThenable}) ${emitter.out.name(check)}(${owner}, got)`)
}

/** Writes the checks of what a user's factory has given. A query builder, or any other thenable, is a value. */
function writeFactoryChecks(emitter: Emitter, node: PlanNode, owner: string, made: string): void {
  const { out, warn } = emitter
  const { make, target, external } = node.op as Build
  if (node.provider?.data.source.type !== 'factory' || node.provider.intercepts) return
  if (isGlobal(node.lifetime)) emitter.run(`if (${made} === undefined) ${out.name(undefinedCheck(node, warn))}()`)
  if (make !== 'call' || external) return
  emitter.run(
    `if (${made} instanceof Promise) ${out.name(promiseCheck(node, 'toFactory', warn, target))}(${owner}, ${made})`,
  )
}

function cleanupOf(node: PlanNode): Cleanup {
  const { make, callbacks } = node.op as Build
  const commits = make === 'lend' || callbacks.onCommit.length > 0
  return { name: node.name, node, callbacks, commits, rollsBack: make === 'lend' || callbacks.onRollback.length > 0 }
}

/** Writes the making of a resource, and gives the variable of its tracked instance. */
function writeResource(emitter: Emitter, node: PlanNode, owner: string, made: string, list: string): string {
  const { out } = emitter
  const [resource, cleanup, lend] = [out.variable(), out.name(cleanupOf(node)), out.name((node.op as Build).target)]
  emitter.wait(`${out.name(CallbackResource)}.open(${cleanup}, ${owner}, ${lend}, [${list}])`, resource)
  const take = `${out.name(own)}(${owner}, ${cleanup}, ${made}, m, true, ${resource})`
  emitter.run(`${made} = ${resource}.instance; ${resource} = m = ${take}`)
  return resource
}

/** Writes the making of any other instance. Gives the variable of its tracked instance, if it commits or rolls back. */
function writeInstance(
  emitter: Emitter,
  node: PlanNode,
  owner: string,
  made: string,
  list: string,
  deps: readonly string[],
): string | undefined {
  const { out } = emitter
  const { make, target, callbacks, owns } = node.op as Build
  if (make === 'await') emitter.wait(`${out.name(target)}(${list})`, made)
  else emitter.run(`${made} = ${make === 'new' ? 'new ' : ''}${out.name(target)}(${list})`)
  const { onCommit, onRollback, onDestroy } = callbacks
  const works = onCommit.length + onRollback.length > 0
  const stated = works || onDestroy.length > 0
  if (!stated && !owns) return undefined
  const cleanup = out.name(cleanupOf(node))
  const passedOn = owns ? [...deps.map((name) => `${made} === ${name}`), 'false'].join(' || ') : 'true'
  const isFirst = onDestroy.length > 0 ? `${owner}.tracked === undefined || ` : ''
  const disposes =
    make === 'new'
      ? String(owns || onDestroy.length > 0)
      : `${isFirst}${out.name(isToDispose)}(${owner}, ${cleanup}, ${made}, ${passedOn})`
  const owning = (flag: string): string => `m = ${out.name(own)}(${owner}, ${cleanup}, ${made}, m, ${flag})`
  const take = works ? owning(disposes) : `if (${disposes}) ${owning('true')}`
  const tracked = works ? out.variable() : undefined
  const isDisposable = (key: symbol): string =>
    `typeof ${made}${make === 'new' ? '' : '?.'}[${out.name(key)}] === 'function'`
  if (stated) emitter.run(tracked === undefined ? take : `${tracked} = ${take}`)
  else emitter.run(`if (${isDisposable(Symbol.asyncDispose)} || ${isDisposable(Symbol.dispose)}) { ${take} }`)
  return tracked
}

/** Writes a construction whose dependencies have the names `deps`, and whose instance goes into `made`. */
export function writeConstruction(emitter: Emitter, node: PlanNode, owner: string, made: string, deps: string[]): void {
  const { out } = emitter
  const { make, arity, members, callbacks, external } = node.op as Build
  const checkOpen = `if (${owner}.open === false) throw ${owner}.endedError(${out.name(node.name)})`
  if (node.eagerDeps.some((dep) => dep.async)) emitter.run(checkOpen)
  // Ownership comes first, so that an instance is disposed even if a later step throws.
  const write = make === 'lend' ? writeResource : writeInstance
  const tracked = write(emitter, node, owner, made, deps.slice(0, arity).join(', '), deps)
  if (external) emitter.run(`${out.name(borrow)}(${owner}.view.runtime.borrowed, ${made})`)
  if (make === 'await' || make === 'lend') emitter.run(checkOpen)
  writeFactoryChecks(emitter, node, owner, made)

  let next = arity
  for (const { name, call, deps: wanted } of members) {
    const values = deps.slice(next, next + wanted.length)
    next += wanted.length
    const member = `${made}[${out.name(name)}]`
    if (!call) emitter.run(`${member} = ${values[0]}`)
    else
      writeUnawaited(
        emitter,
        `${member}(${values.join(', ')})`,
        owner,
        made,
        promiseCheck(node, { method: name }, emitter.warn),
      )
  }
  if (node.persistence !== undefined) {
    const loading = `${out.name(load)}(${owner}, ${out.name(node.persistence)}, ${made})`
    if (node.takesTurns) emitter.wait(loading)
    else emitter.run(loading)
  }
  for (const { fn, async } of callbacks.onCreate) {
    const call = `${out.name(fn)}(${made})`
    if (async) emitter.wait(call)
    else writeUnawaited(emitter, call, owner, made, promiseCheck(node, 'onCreate', emitter.warn, fn))
  }
  if (tracked !== undefined) emitter.run(`${out.name(enlist)}(${tracked})`)
}
