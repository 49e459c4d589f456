/** Counts units of work, so that a contender which skips some of the job is caught. */
export const ledger = { opened: 0, committed: 0, closed: 0 }

const recent = new Array(64).fill(null)
let next = 0

/** Keeps an instance reachable, so that building it cannot be optimised away. */
export function keep(instance) {
  recent[next++ & 63] = instance
  return instance
}
