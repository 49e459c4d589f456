// Random requests, with units nested and side by side, against a ledger of the work that has committed.
import fc from 'fast-check'
import { expect, it } from 'vitest'
import { turns } from '../../support/boot.js'
import { refusing, Work } from '../../support/ledger.js'
import { Basket, basketShop, push, SETUPS } from './basket.js'

const RUNS = Number(process.env.SESSION_RUNS ?? 30)

const work = (depth) =>
  fc.record({
    steps: fc.array(
      fc.oneof(
        fc.constantFrom('add', 'add', 'read', 'wait'),
        ...(depth === 0 ? [] : [fc.array(work(depth - 1), { minLength: 1, maxLength: 3 })]),
      ),
      { maxLength: 4 },
    ),
    /** Its units go on beside its later steps. */
    overlaps: fc.boolean(),
    ending: fc.constantFrom('succeed', 'succeed', 'succeed', 'throw', 'refuse', 'refuse once'),
  })

/** Each `add` puts one new item in the basket and in the transaction. */
function performer(counts) {
  let next = 0
  const failures = []
  const runUnit = (scope, plan) => {
    let attempt = 0
    const retry = (_error, failed) => plan.ending === 'refuse once' && failed === 1 && 0
    return scope
      .runInScope((unit) => perform(unit, plan, ++attempt), { retry })
      .catch(({ code }) => code && failures.push(code))
  }
  async function perform(scope, { steps, overlaps, ending }, attempt) {
    const units = []
    for (const step of steps) {
      if (step === 'wait') await turns(2)
      else if (Array.isArray(step)) {
        units.push(...step.map((plan) => runUnit(scope, plan)))
        if (!overlaps) await Promise.all(units)
      } else {
        const basket = await scope.resolveAsync(Basket)
        if (step === 'read') continue
        const item = `item ${next++}`
        basket.state.items.push(item)
        if (counts) basket.state.count++
        scope.resolve(Work).write(item)
      }
    }
    await Promise.all(units)
    if (ending === 'throw') throw new Error('no')
    if (ending === 'refuse' || (ending === 'refuse once' && attempt === 1)) refusing(scope.resolve(Work))
  }
  return { perform, failures }
}

const cases = Object.keys(SETUPS).flatMap((setup) => [
  [setup, 'a list', false],
  [setup, 'a list and its count', true],
])

it.each(cases)(
  'with %s, %s holds what has committed',
  { timeout: 20_000 + RUNS * 500 },
  async (setup, _what, counts) => {
    const shop = await basketShop(SETUPS[setup]())
    const requests = fc.array(work(2), { minLength: 1, maxLength: 3 })
    const property = fc.asyncProperty(requests, fc.boolean(), async (plans, isFirstVisit) => {
      const { run, change, read } = shop.visitor()
      if (!isFirstVisit) await change(push('first'))
      shop.stored.splice(0, Infinity, ...(isFirstVisit ? [] : ['first']))
      shop.logs.length = 0
      const { perform, failures } = performer(counts)
      const serve = (plan) => run(({ scope }) => perform(scope, plan, 1))
      if (setup.includes('queue') && !isFirstVisit) await Promise.all(plans.map(serve))
      else for (const plan of plans) await serve(plan)
      await shop.idle()

      const { items, count } = await read()
      const reported = shop.logs.map(({ msg }) => msg).filter((message) => /is not stored|not put back/.test(message))
      const told = (words) => reported.some((message) => message.includes(words))
      // Changes to one number can conflict, and somebody is then told. A list always merges.
      expect({
        missing: told('is not stored') ? [] : shop.stored.filter((item) => !items.includes(item)),
        extra: told('not put back') ? [] : items.filter((item) => !shop.stored.includes(item)),
        doubled: items.length - new Set(items).size,
        count,
        reported: counts ? [] : reported,
        failures: failures.filter((code) => !(counts && code === 'FST_SCOPES_SESSION_CONFLICT')),
      }).toEqual({
        missing: [],
        extra: [],
        doubled: 0,
        count: counts ? items.filter((item) => item !== 'first').length : 0,
        reported: [],
        failures: [],
      })
    })
    await fc.assert(property, { seed: 17, numRuns: RUNS, endOnFailure: !process.env.SESSION_RUNS })
  },
)
