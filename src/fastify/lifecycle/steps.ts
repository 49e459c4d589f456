// A step is a piece of a request that is in progress: a hook, a handler, a commit or a rollback. Starting one gives a
// handle, and only that handle can end it.

/** How many steps are running in all requests, for shutdown to wait on. Only {@link Step} changes it. */
export interface StepCount {
  running: number
}

export const RUNNING = 0
/** It awaits the reply, so it does nothing more until the response is over. */
export const WAITING = 1
export const ENDED = 2

type StepState = typeof RUNNING | typeof WAITING | typeof ENDED

/** It leads up to the reply, is part of sending it, or only observes. What is part of it cannot await it. */
export type StepRole = 'before' | 'during' | 'aside'

export class Step {
  state: StepState = RUNNING
  /** The newest step that had not ended when this one started. */
  readonly older: Step | undefined
  private wait: ReplyWait | undefined = undefined

  constructor(
    private readonly owner: StepOwner,
    readonly role: StepRole,
    /** The step of another plugin's function that has called this one, and waits for it. */
    readonly wrapper: Step | undefined,
  ) {
    this.older = owner.newestStep
    owner.newestStep = this
    owner.stepCount.running++
  }

  /** Ending it again changes nothing. */
  end(): void {
    const { state, owner } = this
    if (state === ENDED) return
    this.state = ENDED
    if (state === RUNNING) owner.stepCount.running--
    else this.wait?.findStep()
    if (owner.newestStep === this) owner.newestStep = this.older === undefined ? undefined : newestUnended(this.older)
    owner.somethingSettled()
  }

  suspend(wait: ReplyWait): void {
    if (this.state !== RUNNING) return
    this.state = WAITING
    this.wait = wait
    this.owner.stepCount.running--
  }

  resume(wait: ReplyWait): void {
    if (this.state !== WAITING || this.wait !== wait) return
    this.state = RUNNING
    this.owner.stepCount.running++
  }
}

function newestUnended(from: Step): Step | undefined {
  let step: Step | undefined = from
  while (step !== undefined && step.state === ENDED) step = step.older
  return step
}

/** One `await reply`. It suspends one step and the wrappers around that, and never one that started later. */
export class ReplyWait {
  private step: Step | undefined = undefined

  constructor(private readonly newest: Step | undefined) {
    this.findStep()
  }

  /** The code that waits would otherwise lead to a reply. */
  get isBeforeReply(): boolean {
    return this.step?.role === 'before'
  }

  /** JavaScript does not tell who awaits. It is the newest step that can, unless that shows otherwise by ending. */
  findStep(): void {
    this.end()
    let step = this.newest
    while (step !== undefined && (step.role === 'during' || step.state !== RUNNING)) step = step.older
    this.step = step
    for (; step !== undefined; step = step.wrapper) step.suspend(this)
  }

  end(): void {
    for (let { step } = this; step !== undefined; step = step.wrapper) step.resume(this)
    this.step = undefined
  }
}

/** Holds the steps of one request. */
export abstract class StepOwner {
  /** The newest that has not ended. */
  newestStep: Step | undefined = undefined

  constructor(readonly stepCount: StepCount) {}

  abstract somethingSettled(): void

  /** Starts a step of the plugin's own. */
  startStep(): Step {
    return new Step(this, 'during', undefined)
  }

  protected hasStep(state: StepState, except?: Step, newest = this.newestStep): boolean {
    let step = newest
    while (step !== undefined && (step.state !== state || step === except)) step = step.older
    return step !== undefined
  }

  /** Shutdown need not wait for what has been given up on. */
  protected endSteps(): void {
    while (this.newestStep !== undefined) this.newestStep.end()
  }
}
