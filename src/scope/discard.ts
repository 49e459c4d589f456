// Ends instances ahead of their scope: those that were made for a construction that has failed, or that came too late.
import { isThenable } from '../util/promises.js'
import { destroy, logFailures } from './disposal.js'
import { removeFromList } from './instance-list.js'
import type { TrackedInstance } from './state.js'
import { failuresOf, whenFree } from './work/rollback.js'

const rollBack = (instance: TrackedInstance, error: unknown): unknown => instance.rollBack(error)

/** Rolls back and disposes instances that are on no scope's list, in the order given. Failures are logged. */
export async function disposeUntracked(instances: readonly TrackedInstance[], error: unknown): Promise<void> {
  for (const instance of instances) {
    for (const step of [rollBack, destroy]) {
      try {
        const result = step(instance, error)
        if (isThenable(result)) await result
      } catch (failure) {
        logFailures(instance.owner, failuresOf(instance, failure))
      }
    }
  }
}

/** One error unwinds several constructions, innermost first, and their parts may have different owners. */
let discarding: { readonly error: unknown; readonly work: Promise<void> } | undefined

/** Disposes at once what was made for a construction that has failed. A scope that is ending sees to its own. */
export function discardParts(newest: TrackedInstance, error: unknown): void {
  const parts: TrackedInstance[] = []
  for (let part: TrackedInstance | undefined = newest; part !== undefined; part = part.previousPart) {
    if (part.owner.open && !part.isDisposed) parts.push(part)
  }
  const owner = parts.at(-1)?.owner
  if (owner === undefined) return
  for (const part of parts) {
    removeFromList(part)
    part.failed()
  }
  const inner = discarding?.error === error ? discarding?.work : undefined
  const dispose = (): Promise<void> => disposeUntracked(parts, error)
  const current = { error, work: whenFree(owner, inner === undefined ? dispose : () => inner.then(dispose)) }
  discarding = current
  void current.work.then(() => {
    if (discarding === current) discarding = undefined
  })
}
