import type { Step } from '../errors/path.js'
import type { ScopesError } from '../errors/scopes-error.js'
import { type PlanNode, pathTo } from './node.js'

/** Collects faults. Their paths are drawn last, once every consumer is known. */
export class Problems {
  #found: (() => ScopesError)[] = []

  add(problem: ScopesError): void {
    this.#found.push(() => problem)
  }

  at(node: PlanNode | undefined, describe: (path: readonly Step[]) => ScopesError): void {
    this.atFuture(() => node, describe)
  }

  /** For a fault found before its node is made. */
  atFuture(node: () => PlanNode | undefined, describe: (path: readonly Step[]) => ScopesError): void {
    this.#found.push(() => describe(pathTo(node())))
  }

  /** Hands over what was found, each fault once, however many paths lead to it. */
  take(): ScopesError[] {
    const distinct = new Map<string, ScopesError>()
    for (const describe of this.#found.splice(0)) {
      const problem = describe()
      const paragraphs = problem.message.split('\n\n')
      const identity = `${paragraphs[0]} ${paragraphs.at(-1)}`
      if (!distinct.has(identity)) distinct.set(identity, problem)
    }
    return [...distinct.values()]
  }
}
