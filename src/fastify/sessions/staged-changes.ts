import type { ScopeState } from '../../scope/state.js'
import type { Change } from './loaded-session.js'
import type { PersistedInstance } from './persisted-instance.js'
import type { RequestSession } from './request-session.js'
import type { Session } from './session.js'
import { type ChangeOwner, StateChange } from './state-change.js'

interface Staged<T extends Change> {
  readonly session: Session
  readonly change: T
}

/**
 * The changes of a request or unit that are on their way to the store, or there already, for work that has not
 * committed. A request's go with the session plugin's own save if that comes first. A unit's are written alone, so that
 * a conflict or a failed write fails no other work.
 */
export class StagedChanges {
  #changes: Staged<StateChange>[] = []
  #undos: Staged<Change>[] = []

  constructor(
    private readonly shared: RequestSession,
    private readonly scope: ScopeState,
    private readonly isUnit: boolean,
  ) {}

  get isEmpty(): boolean {
    return this.#changes.length === 0
  }

  get needsUndo(): boolean {
    return this.#changes.length > 0 || this.#undos.length > 0
  }

  add(session: Session, instance: PersistedInstance, state: string): void {
    const { shared } = this
    const change = new StateChange(instance, state, this.#ownerFor(session, instance.name))
    const loaded = shared.loadedOf(session)
    if (loaded === undefined) shared.writeToCookie(session, change)
    else if (!this.isUnit) {
      loaded.pending.add(change)
      // The session plugin saves a session that it finds modified.
      shared.show(session, instance.name, instance.entryOf(state))
    }
    instance.baseline = state
    this.#changes.push({ session, change })
  }

  store(): Promise<void> {
    return this.#write(this.#changes.filter(({ change }) => !change.isStored))
  }

  keep(): void {
    this.#changes = []
  }

  /** Takes the changes out of the request's session. Those in the store stay there until the next save. */
  withdraw(): void {
    const { shared } = this
    for (const { session, change } of this.#changes.splice(0).reverse()) {
      const [loaded, undo] = [shared.loadedOf(session), change.withdraw()]
      if (loaded === undefined) shared.writeToCookie(session, undo)
      else if (!this.isUnit) {
        loaded.pending.delete(change)
        shared.show(session, change.name, shared.newestEntry(session, change.name))
      }
      if (loaded === undefined || !change.mayBeStored) continue
      if (!this.isUnit) loaded.pending.add(undo)
      this.#undos.push({ session, change: undo })
    }
  }

  async undo(): Promise<void> {
    this.withdraw()
    await this.#write(this.#undos.splice(0))
  }

  async #write(staged: readonly Staged<Change>[]): Promise<void> {
    for (const session of new Set(staged.map(({ session }) => session))) {
      const own = staged.filter((each) => each.session === session).map(({ change }) => change)
      const pending = this.isUnit ? new Set(own) : this.shared.loadedOf(session)?.pending
      if (pending?.size) await this.shared.writeToStore(session, pending)
    }
  }

  #ownerFor(session: Session, name: string): ChangeOwner {
    const { shared, scope } = this
    return {
      overwrites: !this.isUnit && !shared.hasResponseBegun,
      allInstances: () => [...shared.members].flatMap((member) => member.instanceOf(name) ?? []),
      outerInstances: () => shared.outersOf(scope, name).flatMap((member) => member.instanceOf(name) ?? []),
      committingOuter: () => {
        const [nearest] = shared.outersOf(scope, name)
        return nearest?.mayCommit && !nearest.isCommitting ? nearest.instanceOf(name) : undefined
      },
      show: (entry) => shared.show(session, name, entry),
      logError: (message, err) => scope.logger.error({ err }, message),
    }
  }
}
