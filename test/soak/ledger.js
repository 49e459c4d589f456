// What the clients saw and what the servers stored, by the number of the request. Typed arrays keep it off the heap.
import assert from 'node:assert/strict'

export const totals = { created: 0, disposed: 0, spans: 0, mostListeners: 0 }
/** How often each thing happened that never may. */
export const faults = {}

export function fault(what) {
  faults[what] = (faults[what] ?? 0) + 1
}

const ANSWERS = ['none', 'success', 'error']

export class Ledger {
  sent = 0
  /** How many changes to sessions have committed. */
  sessionWrites = 0

  constructor(size) {
    ;[this.answers, this.stored, this.kinds] = [0, 1, 2].map(() => new Uint8Array(size))
    this.kindNames = []
  }

  /** Gives a new request its number. */
  open(kind) {
    assert(this.sent < this.answers.length)
    if (!this.kindNames.includes(kind)) this.kindNames.push(kind)
    this.kinds[this.sent] = this.kindNames.indexOf(kind)
    return this.sent++
  }

  saw(id, answer) {
    this.answers[id] = ANSWERS.indexOf(answer)
  }

  store(id) {
    this.stored[id]++
  }

  /** Compares the two sides, and gives how many of each answer each kind of request got. */
  settle() {
    const counts = Object.fromEntries(this.kindNames.map((kind) => [kind, { none: 0, success: 0, error: 0 }]))
    for (let id = 0; id < this.sent; id++) {
      const [kind, answer, stored] = [this.kindNames[this.kinds[id]], ANSWERS[this.answers[id]], this.stored[id]]
      counts[kind][answer]++
      const isTrue = answer === 'none' ? stored <= 1 : stored === Number(answer === 'success')
      if (!isTrue) fault(`${kind}: the answer was ${answer}, and it was stored ${stored} times`)
    }
    return counts
  }
}
