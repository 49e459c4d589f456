import { expect, it } from 'vitest'
import { compare } from './compare.js'

it('builds, shares, commits and disposes as an interpreter of the documented rules does', async () => {
  const kinds = new Set()
  for (let seed = 1; seed <= 400; seed++) for (const event of await compare(seed)) kinds.add(event.split(/ [SDBp]/)[0])
  expect([...kinds]).toEqual(
    expect.arrayContaining([
      'make',
      'commit',
      'roll back',
      'destroy',
      'dispose',
      'give back',
      'take back',
      'deferred',
      'intercept',
      'planned make',
    ]),
  )
})
