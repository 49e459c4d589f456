import { AsyncLocalStorage } from 'node:async_hooks'
import { reentered } from '../errors/running.js'
import type { PlanNode } from '../graph/node.js'
import type { Getter } from './contracts.js'
import { Pending } from './pending.js'

interface Building {
  readonly node: PlanNode
  readonly outer: Building | undefined
  progress: { readonly isOver: boolean }
}

/** Turns the endless recursion, or the deadlock, of a deferred edge called too early into an error. */
export class LoopGuard {
  // Only its own chain of callers tells a build that waits for itself from one that another request waits for.
  readonly #chain = new AsyncLocalStorage<Building>()

  check(node: PlanNode): void {
    for (let next = this.#chain.getStore(); next !== undefined; next = next.outer) {
      if (next.node === node && !next.progress.isOver) throw reentered(node.name)
    }
  }

  disable(): void {
    this.#chain.disable()
  }

  wrap(node: PlanNode, get: Getter): Getter {
    return node.waits ? this.#wrapAsync(node, get) : this.#wrapSync(node, get)
  }

  #wrapSync(node: PlanNode, get: Getter): Getter {
    let building = false
    return (scope, frame, parts) => {
      if (building) throw reentered(node.name)
      building = true
      try {
        return get(scope, frame, parts)
      } finally {
        building = false
      }
    }
  }

  #wrapAsync(node: PlanNode, get: Getter): Getter {
    return (scope, frame, parts) => {
      this.check(node)
      const building: Building = { node, outer: this.#chain.getStore(), progress: { isOver: false } }
      let result: unknown
      try {
        result = this.#chain.run(building, get, scope, frame, parts)
        return result
      } finally {
        building.progress = result instanceof Pending ? result : { isOver: true }
      }
    }
  }
}
