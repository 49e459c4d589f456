// Random programs over the public API, as plain data.

const WRITES = ['Tx', 'Tx', 'Lent', 'Outbox', 'Batch', 'Upload']
const STEPS = [
  ...Array(8).fill('write'),
  ...['read', 'commit', 'commit', 'fail', 'throw', 'timeOut', 'mail', 'mail'],
  ...['waitUntil', 'waitUntil', 'afterCommit', 'nested', 'nested', 'owned', 'unit', 'unit'],
]

export function randomProgram({ pick, oneIn, several }) {
  const kind = pick(['request', 'request', 'job'])
  let count = 0
  const steps = (depth) => [step(depth), ...several(depth === 0 ? 5 : 2, () => step(depth))]
  const step = (depth) => {
    const [id, what] = [count++, depth > 2 ? 'write' : pick(STEPS)]
    switch (what) {
      case 'write':
        return {
          id,
          what,
          service: pick(WRITES),
          fault: oneIn(7) ? pick(['once', 'always', 'lost', 'unanswered']) : undefined,
        }
      case 'read':
        return { id, what, service: pick(WRITES) }
      case 'commit':
        return { id, what, catches: oneIn(2) }
      case 'timeOut':
        return { id, what: kind === 'request' && oneIn(3) ? what : 'mail' }
      case 'owned':
        return { id, what, service: pick(['Tx', 'Batch']), commits: oneIn(2), disposes: oneIn(2) }
      case 'nested':
        return { id, what, steps: steps(depth + 1), commits: oneIn(2), disposes: oneIn(2) }
      case 'unit':
        return { id, what, steps: steps(depth + 1), retries: oneIn(2), catches: oneIn(2) }
      case 'waitUntil':
      case 'afterCommit':
        return { id, what, steps: steps(depth + 1), commits: oneIn(2) }
      default:
        return { id, what }
    }
  }
  return {
    kind,
    steps: steps(0),
    retries: oneIn(2),
    status: oneIn(6) ? 409 : 200,
    inErrorHandler: oneIn(2) ? steps(2) : [],
  }
}
