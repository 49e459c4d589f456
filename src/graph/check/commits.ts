import { neverCommits } from '../../errors/work.js'
import { followsConsumer, outlivesRequests } from '../lifetimes.js'
import { type PlanNode, stepsOf } from '../node.js'
import type { Problems } from './problems.js'

/** A resource that has a long lifetime of its own is meant to last that long. */
function idleCallbackOf({ op, lifetime }: PlanNode): string | undefined {
  if (op.type !== 'build') return undefined
  if (op.callbacks.onCommit.length > 0) return 'an onCommit'
  if (op.callbacks.onRollback.length > 0) return 'an onRollback'
  return op.make === 'lend' && followsConsumer(lifetime) ? 'a commit' : undefined
}

/** Warns of what would commit with its scope, but lives in one that never commits. */
export function checkCommits(batch: readonly PlanNode[], problems: Problems): void {
  /** Each node that lives with a singleton or in a keyed scope, and the consumer that puts it there. */
  const consumers = new Map<PlanNode, PlanNode | undefined>()
  for (const node of batch) if (outlivesRequests(node.lifetime)) consumers.set(node, undefined)
  for (const node of consumers.keys()) {
    const callback = idleCallbackOf(node)
    if (callback !== undefined) {
      const trail: PlanNode[] = []
      for (let next: PlanNode | undefined = node; next !== undefined; next = consumers.get(next)) trail.unshift(next)
      problems.warnings.add(neverCommits(callback, stepsOf(trail), node.async))
    }
    if (node.op.type === 'deferred' && (node.op.how === 'owned' || node.op.how === 'current')) continue
    for (const dep of node.deps) if (followsConsumer(dep.lifetime) && !consumers.has(dep)) consumers.set(dep, node)
  }
}
