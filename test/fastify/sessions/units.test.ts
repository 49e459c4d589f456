// A unit of work saves its own change to persisted state, and no more.
import { ScopesError } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { codeOf, failureCode, gate, turns } from '../../support/boot.js'
import { pause } from '../../support/http.js'
import { refusing, Work } from '../../support/ledger.js'
import { remoteStore } from '../../support/sessions.js'
import { Basket, basketOf, basketShop, inUnit, push, SETUPS } from './basket.js'

const countUp = (state) => void state.count++
const declined = () => Promise.reject(new Error('declined'))
const errorsIn = (logs) => logs.map(({ msg }) => msg).filter((message) => message.includes('"basket"'))

describe.each(Object.keys(SETUPS))('with %s,', (setup) => {
  const isQueued = setup.includes('queue')

  describe.each(['first', 'later'])('on a %s visit,', (visit) => {
    async function open(more) {
      const shop = await basketShop({ ...SETUPS[setup](), ...more })
      if (visit === 'later') await shop.change((state) => Object.assign(state, { seen: true }))
      return shop
    }

    it.each(['does not use', 'has loaded'])(
      'parallel units lose nothing when the request %s the service',
      async (how) => {
        const { run, read } = await open()
        const answer = await run(async ({ scope }) => {
          if (how === 'has loaded') await basketOf(scope)
          await Promise.all(['a', 'b', 'b'].map((item) => inUnit(scope, push(item))))
          return (await basketOf(scope)).items.join()
        })
        expect({ answer, items: (await read()).items }).toEqual({ answer: 'a,b,b', items: ['a', 'b', 'b'] })
      },
    )

    it('parallel units that count either take turns or are refused', async () => {
      const { run, read } = await open()
      const answer = await run(async ({ scope }) => {
        await basketOf(scope)
        const results = await Promise.allSettled([1, 2, 3].map(() => inUnit(scope, countUp)))
        return results.map(({ reason }) => reason?.statusCode ?? 'saved').join()
      })
      expect({ answer, count: (await read()).count }).toEqual(
        isQueued ? { answer: 'saved,saved,saved', count: 3 } : { answer: 'saved,409,409', count: 1 },
      )
    })

    it('parallel units that each note the time and add an item all succeed', async () => {
      const { run, read } = await open()
      const now = Date.now()
      const add = (age) => (state) => Object.assign(state, { updatedAt: now - age }).items.push(age)
      const answer = await run(({ scope }) =>
        Promise.all([2, 1, 0].map((age) => inUnit(scope, add(age)))).then(() => 'ok'),
      )
      expect({ answer, ...(await read()) }).toMatchObject({ answer: 'ok', items: [2, 1, 0], updatedAt: now })
    })

    it('parallel units all count if they are retried', async () => {
      const { run, read } = await open()
      const retry = (error) => error.code === 'FST_SCOPES_SESSION_CONFLICT' && 0
      await run(({ scope }) => Promise.all([1, 2, 3].map(() => inUnit(scope, countUp, { retry }))))
      expect((await read()).count).toBe(3)
    })

    it('a unit whose commit is retried saves its change once', async () => {
      const { run, read } = await open()
      let attempts = 0
      const change = (state, unit) => {
        state.items.push('tea')
        state.count++
        if (++attempts < 3) refusing(unit.resolve(Work))
      }
      await run(({ scope }) => inUnit(scope, change, { retry: () => 0 }))
      expect({ attempts, ...(await read()) }).toMatchObject({ attempts: 3, items: ['tea'], count: 1 })
    })

    it.each([
      ['succeeds', () => 'paid', 'paid', ['unpaid', 'viewed', 'after']],
      ['fails', declined, 500, ['viewed']],
    ])('a unit sees the change of a request that %s, but does not store it', async (_how, finish, status, items) => {
      const { run, read } = await open()
      let seen
      const answer = await run(async ({ scope }) => {
        push('unpaid')(await basketOf(scope))
        await inUnit(scope, (state) => {
          seen = [...state.items]
          state.items.push('viewed')
        })
        push('after')(await basketOf(scope))
        return finish()
      })
      expect({ answer, seen, items: (await read()).items }).toEqual({ answer: status, seen: ['unpaid'], items })
    })

    it.each([
      ['succeeds', () => 'paid', 11, []],
      ['fails', declined, 0, [expect.stringContaining('is not stored')]],
    ])('a change to a number that the request has changed goes with the request, which %s', async (...row) => {
      const [, finish, count, errors] = row
      const { run, read, logs, idle } = await open()
      await run(async ({ scope }) => {
        ;(await basketOf(scope)).count += 10
        await inUnit(scope, countUp)
        return finish()
      })
      await idle()
      expect({ count: (await read()).count, errors: errorsIn(logs) }).toEqual({ count, errors })
    })

    it('a nested unit is stored although the unit around it fails', async () => {
      const { run, read } = await open()
      const outer = async (state, unit) => {
        state.items.push('outer')
        await Promise.all(['a', 'b'].map((item) => inUnit(unit, push(item))))
        throw new Error('no')
      }
      const answer = await run(({ scope }) => inUnit(scope, outer).catch(({ message }) => message))
      expect({ answer, items: (await read()).items }).toEqual({ answer: 'no', items: ['a', 'b'] })
    })

    it('a failed commit takes back its unit’s change from under a nested one’s', async () => {
      const [committing, saved] = [pause(), gate()]
      const { run, read } = await open({ commit: (work) => work.refuses && committing.wait() })
      const failing = (state, unit) => {
        state.items.push('refused')
        refusing(unit.resolve(Work))
        unit.waitUntil(committing.reached.then(() => inUnit(unit, push('kept'))).then(saved.open))
      }
      void saved.then(committing.resume)
      await run(({ scope }) => inUnit(scope, failing).catch(() => 'failed'))
      expect((await read()).items).toEqual(['kept'])
    })

    it('a request does not wait for the turn of a unit that is waiting for the request', async () => {
      const { run, read } = await open()
      const stop = pause()
      const answer = await run(async ({ scope }) => {
        const unit = inUnit(scope, (state) => stop.wait().then(() => state.items.push('unit')))
        await stop.reached
        push('request')(await basketOf(scope))
        stop.resume()
        await unit
      })
      expect({ answer, items: (await read()).items }).toEqual({ answer: 'ok', items: ['request', 'unit'] })
    })

    it('a unit does not wait for one that has started it from the request’s scope', async () => {
      const { run, read } = await open()
      const answer = await run(({ scope }) =>
        inUnit(scope, async (state) => {
          state.items.push('outer')
          await Promise.all(['a', 'b'].map((item) => inUnit(scope, push(item))))
        }),
      )
      expect({ answer, items: (await read()).items }).toEqual({ answer: 'ok', items: ['a', 'b', 'outer'] })
    })

    it('a unit in an error handler starts from the stored state', async () => {
      const routes = (app) =>
        app.setErrorHandler(async (_error, { scope }, reply) => {
          await inUnit(scope, countUp)
          return reply.code(402).send()
        })
      const { run, read } = await open({ routes })
      const answer = await run(async ({ scope }) => {
        ;(await basketOf(scope)).count += 10
        return declined()
      })
      expect({ answer, count: (await read()).count }).toEqual({ answer: 402, count: 1 })
    })

    it.each(['request', 'unit'])(
      'the state stays as saved when the commit of a %s has an unknown outcome',
      async (who) => {
        const lost = () => Promise.reject(new ScopesError('FST_SCOPES_COMMIT_UNKNOWN', 'The connection was lost.'))
        const { run, read, change } = await open({ commit: lost })
        const work = async (scope) => {
          push('maybe')(await basketOf(scope))
          scope.resolve(Work)
        }
        const answer = await run(({ scope }) => (who === 'unit' ? scope.runInScope(work) : work(scope)))
        await change(push('next'))
        expect({ answer, items: (await read()).items }).toEqual({ answer: 500, items: ['maybe', 'next'] })
      },
    )
  })
})

describe.each(Object.keys(SETUPS).filter((setup) => setup.includes('store')))('with %s,', (setup) => {
  it.each([0, 1, 2, 3, 4, 6])(
    'a waitUntil unit that starts %i turns later counts on from its request',
    async (wait) => {
      const { run, read, change, idle, logs } = await basketShop(SETUPS[setup]())
      await change(push('first'))
      await run(async ({ scope }) => {
        countUp(await basketOf(scope))
        scope.waitUntil(turns(wait).then(() => inUnit(scope, countUp)))
      })
      await idle()
      expect({ count: (await read()).count, logs }).toEqual({ count: 2, logs: [] })
    },
  )
})

it('a unit whose count conflicts is refused once the save of its request has begun', async () => {
  const committing = pause()
  const { run, read, change, idle } = await basketShop({ commit: () => committing.wait() })
  await change(push('first'))
  let results
  await run(async ({ scope }) => {
    countUp(await basketOf(scope))
    scope.resolve(Work)
    const units = [1, 2].map(() => inUnit(scope, (state) => committing.reached.then(() => countUp(state))))
    results = Promise.all(units.map((unit) => unit.then(() => 'saved', codeOf))).finally(committing.resume)
  })
  await idle()
  expect({ results: await results, count: (await read()).count }).toEqual({
    results: ['saved', 'SESSION_CONFLICT'],
    count: 2,
  })
})

describe('two changes to one state', () => {
  /** What is stored, or the code of the refusal, after two parallel units have turned `base` into these. */
  async function merged(base, ...states) {
    const persistence = {
      save: ({ state }) => state.value,
      load: (basket, value) => Object.assign(basket.state, { value }),
    }
    const { run, change, read } = await basketShop({ persistence })
    const set = (value) => (state) => void Object.assign(state, { value })
    await change(set(base))
    const answer = await run(({ scope }) =>
      Promise.all(states.map((state) => inUnit(scope, set(state)))).then(() => 'ok', codeOf),
    )
    return answer === 'ok' ? (await read()).value : answer
  }
  const odd = (value) => JSON.parse(`{"__proto__":${value}}`)

  it.each([
    ['different fields', { a: 1, b: 1 }, { a: 2, b: 1 }, { a: 1, c: 3 }, { a: 2, c: 3 }],
    ['nested fields that are new', {}, { by: { tea: 1 } }, { by: { mug: 1 } }, { by: { tea: 1, mug: 1 } }],
    ['fields with odd names', {}, odd(1), { constructor: 2 }, { ...odd(1), constructor: 2 }],
    ['a removal and an addition', ['a', 'b', 'c'], ['a', 'c'], ['z', 'a', 'b', 'c', 'd'], ['z', 'a', 'c', 'd']],
    ['the same removal', ['a', 'b'], ['b'], ['b', 'c'], ['b', 'c']],
    ['emptying and adding', [{ id: 1 }], [], [{ id: 1 }, { id: 2 }], [{ id: 2 }]],
    ['different places of a tuple', [0, 0, 0], [1, 0, 1], [0, 1, 0], [1, 1, 1]],
    ['different rows', [{ n: 1 }, { m: 1 }], [{ n: 2 }, { m: 1 }], [{ n: 1 }, { m: 2 }, 3], [{ n: 2 }, { m: 2 }, 3]],
    ['one text, of which the later wins', { theme: 'a' }, { theme: 'b' }, { theme: 'c' }, { theme: 'c' }],
    ['one text in a list', ['x', 'y'], ['A', 'y'], ['B', 'y'], ['B', 'y']],
    ['one text in a list that also grows', ['x', 'y'], ['A', 'y', 'z'], ['B', 'y'], ['B', 'y', 'z']],
    ['one of several replaced texts', ['x', 'y', 'z'], ['A', 'B', 'C'], ['x', 'D', 'z'], ['A', 'D', 'C']],
    ['one place among equal ones', ['', '', '', ''], ['X', '', 'X', ''], ['O', '', '', ''], ['O', '', 'X', '']],
    ['a list of recent items', ['a', 'b'], ['b', 'c'], ['b', 'd'], ['b', 'c', 'd']],
  ])('are both kept for %s', async (_what, base, earlier, later, expected) => {
    expect(JSON.stringify(await merged(base, earlier, later))).toBe(JSON.stringify(expected))
  })

  it.each([
    ['one number', { n: 1 }, { n: 2 }, { n: 2 }],
    ['one large total', { n: 2e12 }, { n: 2e12 + 1 }, { n: 2e12 + 1 }],
    ['a deadline that both extend', { at: 0 }, { at: Date.now() + 36e5 }, { at: Date.now() + 36e5 }],
    ['one empty place that both fill with a row', [null], [{ n: 1 }], [{ n: 2 }]],
    ['one row', [{ n: 1 }], [{ n: 2 }], [{ n: 2 }]],
    ['a row that is edited and removed', [{ n: 1 }], [], [{ n: 2 }]],
    ['a field that is edited and removed', { a: [1] }, {}, { a: [1, 2] }],
    ['an element that both move', ['a', 'b', 'c'], ['b', 'c', 'a'], ['b', 'c', 'a']],
  ])('conflict for %s', async (_what, base, earlier, later) => {
    expect(await merged(base, earlier, later)).toBe('SESSION_CONFLICT')
  })
})

it('a load that appends does not double the state of the request around a unit', async () => {
  const persistence = { load: ({ state }, { items }) => state.items.push(...items) }
  const { run, read, change } = await basketShop({ persistence })
  await change(push('first'))
  await run(async ({ scope }) => {
    push('request')(await basketOf(scope))
    await inUnit(scope, push('unit'))
  })
  expect((await read()).items).toEqual(['first', 'request', 'unit'])
})

it('parallel units merge into state of an older version', async () => {
  const store = remoteStore()
  const old = await basketShop({ store })
  await old.change(push('a'))
  const migrate = (state) => ({ ...state, items: state.items.map((item) => item.toUpperCase()) })
  const { run, read } = (await basketShop({ store, persistence: { version: 2, migrate } })).visitor(old.jar)
  await run(({ scope }) => Promise.all(['b', 'c'].map((item) => inUnit(scope, push(item)))))
  expect((await read()).items).toEqual(['A', 'b', 'c'])
})

it('a unit whose session has been destroyed is refused, and does not bring it back', async () => {
  const store = remoteStore()
  const { run, change } = await basketShop({ store })
  await change(push('a'))
  const answer = await run(async ({ scope }) => {
    await run(({ session }) => session.destroy())
    return failureCode(inUnit(scope, push('b')))
  })
  expect({ answer, sessions: store.rows.size }).toEqual({ answer: 'SESSION_CONFLICT', sessions: 0 })
})

it('a unit in an onSend hook behind the cookie’s fails the request', async () => {
  const late = async ({ scope }, reply) => {
    if (reply.statusCode < 400) await scope.runInScope((unit) => unit.resolve(Basket).state.items.push('late'))
  }
  const routes = (app) => app.get('/late', { onSend: late }, () => 'ok')
  const { visit, logs } = await basketShop({ ...SETUPS['a session in its cookie'](), routes })
  expect({ answer: await visit('/late'), code: codeOf(logs[0].err) }).toEqual({ answer: 500, code: 'TOO_LATE' })
})
