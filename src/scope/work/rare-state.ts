import type { Queue } from '../../util/queue.js'
import type { Cleanup, Instance } from '../instance.js'

/** An `afterCommit` callback, and the scope that it was given to. */
export interface Callback<Owner> {
  readonly fn: () => unknown
  readonly scope: Owner
}

/** What may have to be logged about some work. */
export interface Notes {
  /** The services that were resolved again after their commit. */
  readonly reused: Set<string>
  /** For a nested scope: the bindings that its resolves have shared, a set for each kind of resolve. */
  readonly shared: Set<ReadonlySet<object>>
  /** The services that nested scopes have left uncommitted. */
  readonly leftOut: Set<string>
  /** What was not done, since the outcome of a commit is unknown. */
  readonly undone: Set<string>
}

/** What most work never has. Every request makes a `Work`, so that is kept small. Only it writes here. */
export class RareState<Owner> {
  /** The first error of any kind; the first that the code threw; and why a commit is refused, where that was given. */
  error: unknown = undefined
  thrown: unknown = undefined
  refusal: unknown = undefined
  /** The instances that only compensate, and so stay open until every commit has succeeded. */
  compensations: Instance<Owner>[] | undefined = undefined
  callbacks: Callback<Owner>[] | undefined = undefined
  /** Those after the first. */
  committed: Set<Cleanup> | undefined = undefined
  waiting: Queue<() => void> | undefined = undefined
  notes: Notes | undefined = undefined

  addCommitted(cleanup: Cleanup): void {
    this.committed ??= new Set()
    this.committed.add(cleanup)
  }
}
