import type { PathStep } from '../../errors/path.js'
import type { ScopesError } from '../../errors/scopes-error.js'
import { type PlanNode, pathTo } from '../node.js'

export type Describe = (path: readonly PathStep[]) => ScopesError

/** The same for one fault, whatever path has led to it. */
export function identityOf({ message }: ScopesError): string {
  const paragraphs = message.split('\n\n')
  return `${paragraphs[0]} ${paragraphs.at(-1)}`
}

/** Collects faults, or warnings. Their paths are drawn last, once every consumer is known. */
export class Findings {
  #found: (() => ScopesError)[] = []

  add(problem: ScopesError): void {
    this.#found.push(() => problem)
  }

  at(node: PlanNode | undefined, describe: Describe): void {
    this.atFuture(() => node, describe)
  }

  /** For a fault found before its node is made. */
  atFuture(node: () => PlanNode | undefined, describe: Describe): void {
    this.#found.push(() => describe(pathTo(node())))
  }

  /** Hands over what was found, each fault once, however many paths lead to it. */
  take(): ScopesError[] {
    const distinct = new Map<string, ScopesError>()
    for (const describe of this.#found.splice(0)) {
      const problem = describe()
      if (!distinct.has(identityOf(problem))) distinct.set(identityOf(problem), problem)
    }
    return [...distinct.values()]
  }
}

/** What stops the boot; and apart from that, what does so only under `strict`. */
export class Problems extends Findings {
  readonly warnings = new Findings()
}
