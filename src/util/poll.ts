const FIRST_POLL = 10
const SLOWEST_POLL = 1000

/** Calls `look` ever more slowly until it is stopped, and `giveUp` after `limit` milliseconds. Gives what stops it. */
export function pollWithBackoff(limit: number, look: () => void, giveUp: () => void): () => void {
  const deadline = performance.now() + limit
  let timer: NodeJS.Timeout
  const wait = (interval: number): void => {
    const again = (): void => {
      const isLate = performance.now() >= deadline
      if (!isLate) wait(Math.min(interval * 2, SLOWEST_POLL))
      look()
      if (isLate) giveUp()
    }
    timer = setTimeout(again, Math.min(interval, Math.max(deadline - performance.now(), 1))).unref()
  }
  wait(FIRST_POLL)
  return () => clearTimeout(timer)
}
