import type { BindingData, Callable, Outcome } from '../declare/binding-data.js'
import type { PlanNode } from '../graph/node.js'
import type { State } from '../util/state-table.js'
import { INSTANCE, type INSTANCE_TABLE } from './work/states.js'

/** How one binding's instances end. */
export interface Cleanup {
  readonly name: string
  readonly node: PlanNode
  /** One object for all nodes of a binding. Without an `onDestroy`, the instance's own dispose method serves. */
  readonly callbacks: Pick<BindingData, 'onCommit' | 'onRollback' | 'onDestroy'>
  /** It has a commit of its own. One that only rolls back merely compensates for the failure of others. */
  readonly commits: boolean
  readonly rollsBack: boolean
}

/** The open callback of a `.toResource()` binding. Each of its steps follows the binding's own callbacks. */
export interface Lender {
  commit(): Promise<void> | undefined
  rollBack(reason: unknown): Promise<void>
  close(error: unknown): Promise<void> | undefined
}

/** What several callbacks of one instance have thrown. */
export class CallbackErrors extends AggregateError {}

const UNEVENTFUL: Outcome = Object.freeze({ committed: false, aborted: false, error: undefined })
const COMMITTED: Outcome = Object.freeze({ ...UNEVENTFUL, committed: true })

function outcomeOf(state: State<typeof INSTANCE_TABLE>, aborted: boolean, error: unknown): Outcome {
  const committed = state === INSTANCE.committed
  if (state === INSTANCE.unknown) return { committed, aborted, error, unknown: true }
  if (aborted || error !== undefined) return { committed, aborted, error }
  return committed ? COMMITTED : UNEVENTFUL
}

async function callInTurn(callbacks: readonly Callable[], value: unknown, argument: unknown): Promise<void> {
  const errors: unknown[] = []
  for (const callback of callbacks) {
    try {
      await callback(value, argument)
    } catch (error) {
      errors.push(error)
    }
  }
  if (errors.length > 0) throw errors.length === 1 ? errors[0] : new CallbackErrors(errors)
}

/** Calls each callback, even if an earlier one throws. */
function callAll(callbacks: readonly Callable[], value: unknown, argument: unknown): unknown {
  const first = callbacks[0]
  return callbacks.length > 1 ? callInTurn(callbacks, value, argument) : first?.(value, argument)
}

function disposeItself(value: unknown): unknown {
  const disposable = value as Partial<AsyncDisposable & Disposable> | undefined
  if (typeof disposable?.[Symbol.asyncDispose] === 'function') return disposable[Symbol.asyncDispose]?.()
  return typeof disposable?.[Symbol.dispose] === 'function' ? disposable[Symbol.dispose]?.() : undefined
}

/** An instance that its scope must end. It alone writes its progress, so no step can run twice. */
export class Instance<Owner> {
  /** Its neighbours in its scope's list. */
  older: Instance<Owner> | undefined = undefined
  newer: Instance<Owner> | undefined = undefined
  /** The instance that commits after it. Only the scope's work sets this. */
  nextDue: Instance<Owner> | undefined = undefined
  private state: State<typeof INSTANCE_TABLE>

  constructor(
    readonly value: unknown,
    readonly cleanup: Cleanup,
    readonly owner: Owner,
    /** False where it is here only to be committed or rolled back. */
    readonly disposes: boolean,
    readonly lender: Lender | undefined,
    /** The last instance that was made for the same construction. */
    public previousPart: Instance<Owner> | undefined,
    takesPartInWork: boolean,
  ) {
    this.state = takesPartInWork ? INSTANCE.constructing : INSTANCE.passive
  }

  get stores(): boolean {
    return this.cleanup.commits === true
  }

  get isDue(): boolean {
    return this.state === INSTANCE.open
  }

  get isCommitting(): boolean {
    return this.state === INSTANCE.committing
  }

  get isDisposed(): boolean {
    return this.state === INSTANCE.disposed
  }

  get isUndoable(): boolean {
    return this.cleanup.rollsBack === true && this.takesRollback
  }

  private get takesRollback(): boolean {
    return INSTANCE.after.rolledBack(this.state) !== this.state
  }

  finished(): void {
    this.state = INSTANCE.after.finished(this.state)
  }

  /** Leads to `committed`, `failed` or `lost`. `stored` hears of a callback that has succeeded before the last. */
  commit(stored: (owner: Owner) => void): unknown {
    const { lender } = this
    const { onCommit } = this.cleanup.callbacks
    const first = onCommit[0]
    this.state = INSTANCE.after.commitStarted(this.state)
    if (lender === undefined && onCommit.length === 1) return (first as Callable)(this.value)
    return first === undefined ? lender?.commit() : this.commitInTurn(stored)
  }

  committed(): void {
    this.state = INSTANCE.after.committed(this.state)
  }

  failed(): void {
    this.state = INSTANCE.after.failed(this.state)
  }

  lost(): void {
    this.state = INSTANCE.after.lost(this.state)
  }

  rollBack(reason: unknown): unknown {
    if (!this.isUndoable) return undefined
    const { lender, cleanup } = this
    const { onRollback } = cleanup.callbacks
    this.state = INSTANCE.after.rolledBack(this.state)
    return callAll(lender ? [...onRollback, lender.rollBack.bind(lender, reason)] : onRollback, this.value, reason)
  }

  dispose(aborted: boolean, error: unknown): unknown {
    const { state, lender, value } = this
    this.state = INSTANCE.disposed
    if (state === INSTANCE.disposed || this.disposes === false) return undefined
    const { onDestroy } = this.cleanup.callbacks
    if (onDestroy.length === 0) return lender === undefined ? disposeItself(value) : lender.close(error)
    const callbacks = lender === undefined ? onDestroy : [...onDestroy, lender.close.bind(lender, error)]
    return callAll(callbacks, value, outcomeOf(state, aborted, error))
  }

  private async commitInTurn(stored: (owner: Owner) => void): Promise<void> {
    for (const callback of this.cleanup.callbacks.onCommit) {
      await callback(this.value)
      // A resource's callbacks run inside its transaction, which has yet to commit.
      if (this.lender === undefined) stored(this.owner)
    }
    await this.lender?.commit()
  }
}
