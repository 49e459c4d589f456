import { expect, it } from 'vitest'
import { runPrograms } from './programs/run.js'

it('in random programs no failed work is stored, no write is lost without a word, and each instance ends once', async () => {
  const tally = await runPrograms(500)
  expect(Object.entries(tally).filter(([, count]) => count < 10)).toEqual([])
})
