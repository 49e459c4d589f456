// A handler keeps part of a persisted service in a variable while a unit of work changes that service.
import { describe, expect, it } from 'vitest'
import { refusing, Work } from '../../support/ledger.js'
import { basketOf, basketShop, inUnit, push, SETUPS } from './basket.js'

const countUp = (state) => void state.count++
const refused = (change) => (state, unit) => {
  change(state)
  refusing(unit.resolve(Work))
}
const LOST = expect.stringMatching(/GET \/run\/:index made to the state "basket" was not saved/)

/** What is stored and logged when a handler keeps `items`, runs these units, and then calls `after`. */
async function outcome(options, changes, after = (items) => void items.push('kept')) {
  const { run, change, read, logs, idle } = await basketShop(options)
  await change(push('first'))
  const answer = await run(async ({ scope }) => {
    const { items } = await basketOf(scope)
    for (const each of changes) await inUnit(scope, each).catch(() => {})
    return after(items, scope)
  })
  await idle()
  return { answer, items: (await read()).items, logs: logs.map(({ msg }) => msg) }
}

describe.each(Object.keys(SETUPS))('with %s, a write to a kept array', (setup) => {
  it.each([
    ['changes nothing', [() => {}]],
    ['changes another field', [countUp, countUp]],
    ['changes another field and fails to commit', [refused(countUp)]],
    ['changes that array and fails to commit', [refused(push('unit'))]],
  ])('is saved after a unit that %s', async (_what, changes) => {
    expect(await outcome(SETUPS[setup](), changes)).toEqual({ answer: 'ok', items: ['first', 'kept'], logs: [] })
  })

  it.each([1, 20])('is reported after %i units have changed that array', async (length) => {
    const added = Array.from({ length }, (_, index) => index)
    expect(await outcome(SETUPS[setup](), added.map(push))).toEqual({
      answer: 'ok',
      items: ['first', ...added],
      logs: [LOST],
    })
  })
})

it('a kept array still shows what a unit has removed, and reading it is not reported', async () => {
  const clear = (state) => void state.items.splice(0)
  expect(await outcome({}, [clear], (items) => items.join())).toEqual({ answer: 'first', items: [], logs: [] })
})

it('a kept array that is put back into the service is saved, and not reported', async () => {
  const putBack = async (items, scope) => void Object.assign(await basketOf(scope), { items }).items.push('kept')
  expect(await outcome({}, [push('unit')], putBack)).toEqual({ answer: 'ok', items: ['first', 'kept'], logs: [] })
})

it('a load that refills the service’s own array keeps it alive through any change', async () => {
  const load = ({ state }, { items, count }) => {
    state.items.length = 0
    for (const item of items) state.items.push(item)
    state.count = count
  }
  expect(await outcome({ persistence: { load } }, [countUp, push('unit')])).toEqual({
    answer: 'ok',
    items: ['first', 'unit', 'kept'],
    logs: [],
  })
})
