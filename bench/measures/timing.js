import assert from 'node:assert/strict'
import { ledger } from '../graphs/ledger.js'

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

export async function repeat(job, count) {
  const request = { id: 1 }
  for (let round = 0; round < count; round++) if (!(await job(request)).ok) throw new Error('A wrong graph was built')
}

async function runUntil(job, time) {
  const start = process.cpuUsage()
  let count = 0
  for (; Date.now() < time; count += 200) await repeat(job, 200)
  const { user, system } = process.cpuUsage(start)
  return ((user + system) * 1000) / count
}

/** CPU nanoseconds for one run of `job`. It warms up until `from`, which processes that are compared share. */
export async function timeOf(job, from) {
  assert(Date.now() < from, 'No time was left to warm up')
  await runUntil(job, from)
  const time = await runUntil(job, from + 1500)
  assert.equal(ledger.closed, ledger.opened, 'Every unit must be disposed')
  return time
}

export function heap() {
  globalThis.gc()
  return process.memoryUsage().heapUsed
}
