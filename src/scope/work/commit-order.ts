import { lateBindingsOf } from '../../graph/reach.js'
import type { Cleanup } from '../instance.js'

interface Committing {
  readonly cleanup: Cleanup
}

const dependsLate = (consumer: Cleanup, other: Cleanup): boolean => lateBindingsOf(consumer.node).has(other.callbacks)

/**
 * Orders instances that are given newest first, which puts a service ahead of what it was built from. A
 * dependency that came later, as through `lazy`, has its consumers moved ahead of it, unless the two form a loop.
 */
export function inCommitOrder<T extends Committing>(newestFirst: T[]): T[] {
  const consumers = newestFirst.filter(({ cleanup }) => lateBindingsOf(cleanup.node).size > 0)
  if (consumers.length === 0) return newestFirst
  const ordered = new Set<T>()
  const seen = new Set<Cleanup>()
  const add = (instance: T): void => {
    const { cleanup } = instance
    if (!seen.has(cleanup)) {
      seen.add(cleanup)
      for (const other of consumers) {
        if (dependsLate(other.cleanup, cleanup) && !dependsLate(cleanup, other.cleanup)) add(other)
      }
    }
    ordered.add(instance)
  }
  for (const instance of newestFirst) add(instance)
  return [...ordered]
}
