import type { Callable } from '../declare/binding-data.js'
import { logs, resourceMisused, rolledBack } from '../errors/running.js'
import type { PlanNode } from '../graph/node.js'
import { sharedBindingsOf } from '../graph/reach.js'
import { ignore, type Waiter } from '../util/promises.js'
import type { Cleanup, Lender } from './instance.js'
import { type ScopeState, workOf } from './state.js'
import { isSharedWith } from './work/unstored.js'

// Taken now, before a test's fake timers. Importing `node:process` would open the standard streams, and those shapes of
// emitter slow every request.
const { nextTick } = process

/** An instance that a library lends to a callback, for `.toResource()`. */
export class CallbackResource implements Lender {
  instance: unknown = undefined
  /**
   * `offered`: `use` has been called, and the lender may yet turn out to have given up. `releasing`: the promise of
   * `use` has been settled, and the callback has yet to end.
   */
  private state: 'opening' | 'offered' | 'lent' | 'releasing' | 'over' = 'opening'
  /** The construction that waits for it. */
  waiter: Waiter | undefined = undefined
  /** Says that `use` has been called, or never will be. */
  private answered: () => void = ignore
  /** Why the instance was not handed over. */
  private refusal: unknown = undefined
  /** The promise of `use`, and what settles it. */
  private used: Promise<void> | undefined = undefined
  private accept: () => void = ignore
  private reject: (reason: unknown) => void = ignore
  private fault: Error | undefined = undefined
  /** Settles when the callback has ended. It rejects only if something waits for it. */
  private over: Promise<void> | undefined = undefined

  private constructor(
    private readonly cleanup: Cleanup,
    private readonly owner: ScopeState,
  ) {}

  /** Calls `lend`. Its waiter gets the resource once that has called `use`, and never at once. */
  static open(cleanup: Cleanup, owner: ScopeState, lend: Callable, deps: readonly unknown[]): CallbackResource {
    const resource = new CallbackResource(cleanup, owner)
    // The construction goes on in its own asynchronous context, and not in the lender's. A lender that gives up at once
    // says so through a chain of promises of any length, and a tick comes after all of those.
    void new Promise<void>((resolve) => {
      resource.answered = resolve
    }).then(nextTick.bind(undefined, CallbackResource.handOver, resource))
    let work: unknown
    try {
      work = lend(resource.use.bind(resource), ...deps)
    } catch (error) {
      work = Promise.reject(error)
    }
    resource.over = Promise.resolve(work).then(
      () => resource.ended(undefined),
      (error: unknown) => resource.ended({ error }),
    )
    return resource
  }

  commit(): Promise<void> | undefined {
    if (this.fault !== undefined) throw this.fault
    return this.release()
  }

  async rollBack(cause: unknown): Promise<void> {
    if (this.state !== 'lent') return
    const reason = cause ?? rolledBack()
    this.state = 'releasing'
    this.rejectUse(reason)
    await this.over?.catch((error: unknown) => {
      // Libraries throw the reason again once they have rolled back.
      if (error !== reason && (error as Error | undefined)?.cause !== reason) throw error
    })
  }

  /** In a lifetime that never commits, the resource lasts until now. There is an error if its consumer could not be made. */
  close(error: unknown): Promise<void> | undefined {
    return error === undefined ? this.release() : this.rollBack(error)
  }

  private release(): Promise<void> | undefined {
    if (this.state !== 'lent') return undefined
    this.state = 'releasing'
    this.accept()
    return this.over
  }

  private rejectUse(reason: unknown): void {
    this.used?.catch(ignore)
    this.reject(reason)
  }

  private use(instance: unknown): Promise<void> {
    if (this.state !== 'opening') return this.useAgain()
    this.state = 'offered'
    this.instance = instance
    this.used = new Promise((resolve, reject) => {
      this.accept = resolve
      this.reject = reject
    })
    this.answered()
    return this.used
  }

  private static handOver(resource: CallbackResource): void {
    const { waiter, state } = resource
    resource.waiter = undefined
    if (state === 'offered') {
      resource.state = 'lent'
      waiter?.made(resource)
    } else waiter?.failed(resource.refusal)
  }

  private notOpened(refusal: unknown): void {
    this.refusal = refusal
    this.answered()
  }

  private useAgain(): Promise<void> {
    const fault = resourceMisused(this.cleanup.name, this.used === undefined ? 'unused' : 'twice')
    if (this.state === 'offered' || this.state === 'lent') this.lose(fault)
    else this.fault ??= fault
    const refused = Promise.reject(fault)
    refused.catch(ignore)
    return refused
  }

  /** The instance is in use, and its work can no longer be stored. */
  private lose(fault: Error): void {
    const { owner } = this
    this.fault ??= fault
    if (owner.unit === undefined) owner.logger.error({ err: fault, service: this.cleanup.name }, logs.resourceLost)
    else workOf(owner).doomed(fault)
  }

  /** Keeps the instance from being handed out again. A tenant's other services may hold it, so all are made anew. */
  private withdraw(fault: Error): void {
    const details = this.owner.ensureDetails()
    details.lost = [...(details.lost ?? []), { cleanup: this.cleanup, fault }]
    this.owner.view.runtime.hasLostResource = true
    details.lease?.retire()
  }

  private ended(failure: { readonly error: unknown } | undefined): void {
    const { state, cleanup } = this
    this.state = 'over'
    if (state === 'opening') this.notOpened(failure ? failure.error : resourceMisused(cleanup.name, 'unused'))
    else if (state === 'offered' || state === 'lent') {
      const fault = this.fault ?? resourceMisused(cleanup.name, 'early', failure?.error)
      this.rejectUse(fault)
      if (state === 'offered') this.notOpened(fault)
      else {
        this.lose(fault)
        this.withdraw(fault)
      }
    } else if (failure !== undefined) throw failure.error
    else if (this.fault !== undefined && this.owner.unit !== undefined) throw this.fault
  }
}

/** Throws if resolving `node` in `scope` would hand out a resource whose lender has ended. */
export function refuseLostResources(scope: ScopeState, node: PlanNode): void {
  const owners = new Set([scope.view.runtime.root])
  for (let next: ScopeState | undefined = scope; next !== undefined; next = next.parent) {
    if (next.unit === undefined || next.unit === scope.unit) owners.add(next)
    for (const { lease } of next.details?.leases ?? []) owners.add(lease.scope)
  }
  for (const owner of owners) {
    for (const { cleanup, fault } of owner.details?.lost ?? []) {
      if (sharedBindingsOf(node).has(cleanup.callbacks) && isSharedWith(cleanup.node, owner, scope)) throw fault
    }
  }
}
