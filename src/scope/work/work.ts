import { unknownOutcomeIn } from '../../errors/work.js'
import { Queue } from '../../util/queue.js'
import type { State } from '../../util/state-table.js'
import type { Cleanup, Instance } from '../instance.js'
import { inCommitOrder } from './commit-order.js'
import { type Callback, type Notes, RareState } from './rare-state.js'
import { WORK, type WORK_TABLE } from './states.js'

const NONE: readonly never[] = []

/** Owns the state of one scope's work. Others report events to it, and read what has come of them. */
export class Work<Owner> {
  private state: State<typeof WORK_TABLE> = WORK.open
  /** The first of the instances that wait for a commit: the newest, until they are put in order. */
  private due: Instance<Owner> | undefined = undefined
  private isOrdered = true
  private firstCommitted: Cleanup | undefined = undefined
  private isStored = false
  private isLocked = false
  private rare: RareState<Owner> | undefined = undefined

  // What has come of it.

  get stateName(): string {
    return WORK.names[this.state] as string
  }

  /** No commit that decides the answer has begun. */
  get isOpen(): boolean {
    return this.state === WORK.open || this.state === WORK.checkpointed
  }

  /** A success that is offered now goes to the commit, which may still refuse it. */
  get takesSuccess(): boolean {
    const { state } = this
    return WORK.after.commitStarted(state) !== state || this.isDoomed
  }

  /** Nothing more commits. */
  get isFailed(): boolean {
    return this.state >= WORK.failedAfterCommit
  }

  /** It has failed, and whoever waits for it has yet to hear of that. */
  get isDoomed(): boolean {
    return this.state === WORK.doomed || this.state === WORK.inDoubt
  }

  /** It has failed, and the answer says so or is meant not to. */
  get isRefused(): boolean {
    return this.state === WORK.failed || this.state === WORK.unknown
  }

  get isUnknown(): boolean {
    return this.state === WORK.inDoubt || this.state === WORK.unknown
  }

  get isStreaming(): boolean {
    return this.state === WORK.streaming
  }

  /** No commit follows, unless by hand. */
  get isSucceeded(): boolean {
    return this.state === WORK.succeeded
  }

  /** Somebody has been told that it, or a part of it, has succeeded, and nothing has taken that back. */
  get isAccepted(): boolean {
    return this.state !== WORK.open && !this.isDoomed && !this.isRefused
  }

  get error(): unknown {
    return this.rare?.error
  }

  get thrown(): unknown {
    return this.rare?.thrown
  }

  get refusal(): unknown {
    return this.rare?.refusal
  }

  get hasDue(): boolean {
    return this.due !== undefined
  }

  /** Something waits for a commit to succeed. */
  get hasWaiters(): boolean {
    const { rare } = this
    return rare !== undefined && (rare.compensations !== undefined || rare.callbacks !== undefined)
  }

  /** A commit would run an instance's callback, fail, or start what waits for it. */
  get awaitsCommit(): boolean {
    return this.due !== undefined || this.isDoomed || (this.rare !== undefined && this.hasWaiters)
  }

  get hasCallbacks(): boolean {
    return this.rare?.callbacks !== undefined
  }

  get uncommitted(): Instance<Owner>[] {
    return [...this.listDue(), ...(this.rare?.compensations ?? NONE)].filter(({ isDue }) => isDue)
  }

  get hasCommitted(): boolean {
    return this.firstCommitted !== undefined
  }

  /** One for each binding with an instance whose commit has begun. What is written to that later is not stored. */
  get committed(): readonly Cleanup[] {
    return this.firstCommitted === undefined ? NONE : [this.firstCommitted, ...(this.rare?.committed ?? NONE)]
  }

  /** A commit has succeeded, or may have, here or in a scope or unit inside. Another attempt would repeat that. */
  get hasStored(): boolean {
    return this.isStored
  }

  get isBusy(): boolean {
    return this.isLocked
  }

  /** Nothing is running, due or waiting, and there is nothing to report. */
  get isSettled(): boolean {
    return this.isLocked === false && !this.hasDue && (this.rare === undefined || !(this.hasWaiters || this.hasNotes))
  }

  get hasNotes(): boolean {
    return this.rare?.notes !== undefined
  }

  get notes(): Notes {
    const rare = this.ensureRare()
    rare.notes ??= { reused: new Set(), shared: new Set(), leftOut: new Set(), undone: new Set() }
    return rare.notes
  }

  // Events of the whole.

  /** An error that fails nothing, such as that of background work. Disposers hear of it. */
  noteError(error: unknown): void {
    this.ensureRare().error ??= error
  }

  threw(error: unknown): void {
    this.ensureRare().thrown ??= error
    this.state = WORK.after.threw(this.state)
    this.noteFailure(error)
  }

  /** The response is an error, or `fail()` has given a reason. */
  refused(reason?: unknown): void {
    this.ensureRare().refusal ??= reason
    this.state = WORK.after.refused(this.state)
    this.noteFailure(reason)
  }

  doomed(reason: unknown): void {
    this.ensureRare().refusal ??= reason
    this.state = WORK.after.doomed(this.state)
    this.noteFailure(reason)
  }

  commitStarted(): void {
    this.state = WORK.after.commitStarted(this.state)
  }

  committedByHand(): void {
    this.state = WORK.after.committedByHand(this.state)
  }

  accepted(commitsAgain: boolean): void {
    this.state = commitsAgain ? WORK.after.streamAccepted(this.state) : WORK.after.accepted(this.state)
  }

  stored(): void {
    this.isStored = true
  }

  /** Something has been rolled back, so a later commit would pass for the whole of the work. */
  rolledBack(): void {
    this.state = WORK.after.doomed(this.state)
  }

  /** Its scope has ended. */
  ended(): void {
    if (this.hasDue) {
      this.rolledBack()
      this.due = undefined
    }
    if (this.rare === undefined) return
    this.takeCompensations()
    this.takeCallbacks()
  }

  // Events of its instances and callbacks.

  enlist(instance: Instance<Owner>): void {
    this.isOrdered = this.due === undefined
    instance.nextDue = this.due
    this.due = instance
  }

  /** Takes the next instance off the list, and gives it if it has a commit to run. */
  takeDue(): Instance<Owner> | undefined {
    if (this.isOrdered === false) this.putInOrder()
    const next = this.due
    if (next === undefined) return undefined
    this.due = next.nextDue
    if (!next.isDue) return undefined
    return next.stores ? this.noteCommit(next) : void this.addCompensation(next)
  }

  addCompensation(instance: Instance<Owner>): void {
    const rare = this.ensureRare()
    rare.compensations ??= []
    rare.compensations.push(instance)
  }

  takeCompensations(): readonly Instance<Owner>[] {
    const taken = this.rare?.compensations ?? NONE
    if (this.rare !== undefined) this.rare.compensations = undefined
    return taken
  }

  addCallback(callback: Callback<Owner>): void {
    const rare = this.ensureRare()
    rare.callbacks ??= []
    rare.callbacks.push(callback)
  }

  takeCallbacks(): readonly Callback<Owner>[] {
    const taken = this.rare?.callbacks ?? NONE
    if (this.rare !== undefined) this.rare.callbacks = undefined
    return taken
  }

  // One commit, rollback or disposal runs at a time.

  /** There is a promise only if the lock has to be waited for. */
  lock(): Promise<void> | undefined {
    if (this.isLocked === true) return this.waitForLock()
    this.isLocked = true
    return undefined
  }

  unlock(): void {
    const next = this.rare?.waiting?.take()
    if (next === undefined) this.isLocked = false
    else next()
  }

  private ensureRare(): RareState<Owner> {
    this.rare ??= new RareState()
    return this.rare
  }

  private listDue(): Instance<Owner>[] {
    const list: Instance<Owner>[] = []
    for (let next = this.due; next !== undefined; next = next.nextDue) list.push(next)
    return list
  }

  private putInOrder(): void {
    const ordered = inCommitOrder(this.listDue())
    for (const [index, instance] of ordered.entries()) instance.nextDue = ordered[index + 1]
    this.due = ordered[0]
    this.isOrdered = true
  }

  private noteCommit(instance: Instance<Owner>): Instance<Owner> {
    const { cleanup } = instance
    if (this.firstCommitted === undefined) this.firstCommitted = cleanup
    else if (this.firstCommitted !== cleanup) this.ensureRare().addCommitted(cleanup)
    return instance
  }

  private waitForLock(): Promise<void> {
    return new Promise((resolve) => {
      const rare = this.ensureRare()
      rare.waiting ??= new Queue()
      rare.waiting.add(resolve)
    })
  }

  /** An unknown outcome outranks every other failure, however it arrives: from a commit, or from a unit of work. */
  private noteFailure(error: unknown): void {
    const unknown = unknownOutcomeIn(error)
    this.noteError(error)
    if (unknown === undefined) return
    this.state = WORK.after.lost(this.state)
    this.ensureRare().error = unknown
    this.ensureRare().refusal = unknown
  }
}
