import { bind, token } from 'fastify-scopes'
import { expect, it } from 'vitest'
import { boot } from '../support/boot.js'

it('a large graph is built alike in its first jobs and in steady use, also by jobs that overlap or fail', async () => {
  const Tx = token('Tx')
  const keys = Array.from({ length: 130 }, (_, index) => token(`K${index}`))
  const counts = { made: 0, disposed: 0 }
  const service = (key, index) => {
    const children = [2 * index + 1, 2 * index + 2].flatMap((child) => keys[child] ?? [])
    const make = (tx, ...parts) => {
      if (tx.isBroken && index === 64) throw new Error('planned')
      counts.made++
      return { size: parts.reduce((sum, part) => sum + (part.tx === tx ? part.size : Number.NaN), 1), tx }
    }
    const binding = bind(key)[index % 9 === 0 ? 'toAsyncFactory' : 'toFactory']([Tx, ...children], make)
    return binding[index % 4 === 3 ? 'transient' : 'perRequest']().onDestroy(() => counts.disposed++)
  }
  const tx = bind(Tx).toAsyncFactory([], async () => ({}))
  const container = await boot([tx.perRequest(), keys.map(service)])
  const job = (isBroken) => async (scope) => {
    if (isBroken) Object.assign(await scope.resolveAsync(Tx), { isBroken })
    const [one, other] = await Promise.all([scope.resolveAsync(keys[0]), scope.resolveAsync(keys[0])])
    return one === other && one.size
  }
  const results = new Set()
  for (let round = 0; round < 400; round++) {
    const jobs = [false, false, true].map((isBroken) =>
      container.runInScope(job(isBroken)).catch(({ message }) => message),
    )
    results.add((await Promise.all(jobs)).join())
  }
  expect({ results: [...results], left: counts.made - counts.disposed }).toEqual({
    results: ['130,130,planned'],
    left: 0,
  })
})
