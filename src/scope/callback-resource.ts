import type { Callable, Outcome } from '../declare/binding-data.js'
import { logs, resourceMisused, rolledBack } from '../errors/running.js'
import { ignore } from '../util/promises.js'
import type { Cleanup, ScopeState } from './state.js'
import { refuse } from './work/commit.js'

/** An instance that a library lends to a callback, for `.toResource()`. It is its own {@link Cleanup}. */
export class CallbackResource implements Cleanup {
  instance: unknown = undefined
  /** `returning`: the promise of `use` has been settled, and the callback has yet to end. */
  private state: 'opening' | 'lent' | 'returning' | 'over' = 'opening'
  /** Settle the promise that the construction waits for. */
  private opened: (resource: CallbackResource) => void = ignore
  private notOpened: (error: unknown) => void = ignore
  /** The promise of `use`, and what settles it. */
  private used: Promise<void> | undefined = undefined
  private accept: () => void = ignore
  private reject: (reason: unknown) => void = ignore
  private fault: unknown = undefined
  /** Settles when the callback has ended. It rejects only if something waits for it. */
  private over: Promise<void> | undefined = undefined

  private constructor(
    readonly name: string,
    private readonly owner: ScopeState,
  ) {}

  /** Calls `lend`, and fulfils when that calls `use`. */
  static open(name: string, owner: ScopeState, lend: Callable, deps: readonly unknown[]): Promise<CallbackResource> {
    const resource = new CallbackResource(name, owner)
    return new Promise((resolve, reject) => {
      resource.opened = resolve
      resource.notOpened = reject
      let work: unknown
      try {
        work = lend((instance: unknown) => resource.use(instance), ...deps)
      } catch (error) {
        work = Promise.reject(error)
      }
      resource.over = Promise.resolve(work).then(
        () => resource.ended(undefined),
        (error: unknown) => resource.ended({ error }),
      )
    })
  }

  get binding(): object {
    return this
  }

  onCommit(): Promise<void> | undefined {
    if (this.fault !== undefined) throw this.fault
    return this.release()
  }

  async onRollback(_instance: unknown, cause: unknown): Promise<void> {
    if (this.state !== 'lent') return
    const reason = cause ?? rolledBack()
    this.state = 'returning'
    this.rejectUse(reason)
    await this.over?.catch((error: unknown) => {
      // Libraries throw the reason again once they have rolled back.
      if (error !== reason && (error as Error | undefined)?.cause !== reason) throw error
    })
  }

  /** In a lifetime that never commits, the resource lasts until now. There is an error if its consumer could not be made. */
  onDestroy(instance: unknown, { error }: Outcome): Promise<void> | undefined {
    return error === undefined ? this.release() : this.onRollback(instance, error)
  }

  private release(): Promise<void> | undefined {
    if (this.state !== 'lent') return undefined
    this.state = 'returning'
    this.accept()
    return this.over
  }

  private rejectUse(reason: unknown): void {
    this.used?.catch(ignore)
    this.reject(reason)
  }

  private use(instance: unknown): Promise<void> {
    if (this.state !== 'opening') return this.useAgain()
    this.state = 'lent'
    this.instance = instance
    this.used = new Promise((resolve, reject) => {
      this.accept = resolve
      this.reject = reject
    })
    this.opened(this)
    return this.used
  }

  private useAgain(): Promise<void> {
    const fault = resourceMisused(this.name, this.used === undefined ? 'unused' : 'twice')
    if (this.state === 'lent') this.lose(fault)
    else this.fault ??= fault
    const refused = Promise.reject(fault)
    refused.catch(ignore)
    return refused
  }

  /** The instance is in use, and its work can no longer be stored. */
  private lose(fault: Error): void {
    this.fault ??= fault
    if (this.owner.unit === undefined) this.owner.logger.error({ err: fault, service: this.name }, logs.resourceLost)
    else refuse(this.owner, fault, false)
  }

  private ended(failure: { readonly error: unknown } | undefined): void {
    const { state } = this
    this.state = 'over'
    if (state === 'opening') this.notOpened(failure ? failure.error : resourceMisused(this.name, 'unused'))
    else if (state === 'lent') {
      this.lose(resourceMisused(this.name, 'early', failure?.error))
      this.rejectUse(this.fault)
    } else if (failure !== undefined) throw failure.error
    else if (this.fault !== undefined && this.owner.unit !== undefined) throw this.fault
  }
}
