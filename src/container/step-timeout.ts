import type { FastifyBaseLogger } from 'fastify'
import { logs } from '../errors/running.js'
import { LONGEST_TIMER } from '../util/promises.js'
import type { Deadline } from './deadline.js'

/** Once the deadline has passed, a step has this long before it counts as hanging. */
const BRIEF = 250

/** Waits for one step of closing. It names the step if that outlasts the deadline, and gives it up after `limit`. */
export function waitWithTimeout(
  name: string,
  work: PromiseLike<unknown>,
  deadline: Deadline,
  limit: number | undefined,
  logger: FastifyBaseLogger,
): Promise<unknown> {
  const timers: NodeJS.Timeout[] = []
  const after = (time: number, act: () => void): void => {
    if (time <= LONGEST_TIMER) timers.push(setTimeout(act, time))
  }
  const waited = new Promise((resolve, reject) => {
    work.then(resolve, reject)
    after(Math.max(deadline.left, BRIEF), () => logger.error({ service: name }, logs.hanging(name)))
    if (limit !== undefined) after(limit, () => resolve(logger.error({ service: name }, logs.movedOn(name, limit))))
  })
  return waited.finally(() => timers.forEach(clearTimeout))
}
