import { setTimeout as delay } from 'node:timers/promises'
import { LONGEST_TIMER } from '../util/promises.js'

const POLL = 5

/** How long work gets to finish once it has been told to stop. */
export const GRACE = 1000

/** The moment at which closing stops waiting. */
export class Deadline {
  readonly #at: number

  constructor(readonly milliseconds: number) {
    this.#at = performance.now() + milliseconds
  }

  get left(): number {
    return Math.max(0, this.#at - performance.now())
  }

  /** Whether `done` came true in time. It polls, so that requests pay nothing for being waited on. */
  async until(done: () => boolean): Promise<boolean> {
    while (!done()) {
      if (this.left === 0) return false
      await delay(Math.min(POLL, this.left))
    }
    return true
  }

  /** Whether `work`, which must not reject, finished in time. */
  async allows(work: Promise<unknown>): Promise<boolean> {
    let timer: NodeJS.Timeout | undefined
    const late = new Promise<boolean>((resolve) => {
      timer = setTimeout(resolve, Math.min(this.left, LONGEST_TIMER), false)
    })
    return Promise.race([work.then(() => true), late]).finally(() => clearTimeout(timer))
  }
}
