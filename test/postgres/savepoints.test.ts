import { setTimeout as sleep } from 'node:timers/promises'
import { drizzle } from 'drizzle-orm/node-postgres'
import fc from 'fast-check'
import { Transaction } from 'fastify-scopes/postgres'
import { Kysely, PostgresDialect, sql } from 'kysely'
import { describe, expect, it } from 'vitest'
import { gate } from '../support/boot.js'
import { add, conflict, FAILED, ok, outcomeOf, serve, sharedServer } from './support.js'

const server = sharedServer()
const ignore = () => {}
const resultOf = async (work, more = {}) =>
  (await serve(server, (...args) => work(...args).then(() => 'ok'), more)).result()

describe('savepoint', () => {
  it.each([false, true])(
    'keeps exactly the work that did not fail, in random trees (pipeline: %s)',
    async (pipeline) => {
      const { app, stored } = await serve(server, undefined, { pool: { pipeline } })
      const { step } = fc.letrec((tie) => ({
        step: fc.oneof(
          { maxDepth: 3 },
          fc.constantFrom('write', 'write', 'pause'),
          fc.record({
            steps: fc.array(tie('step'), { maxLength: 3 }),
            atOnce: fc.boolean(),
            ending: fc.constantFrom('return', 'return', 'throw', 'fail', 'catch'),
          }),
        ),
      }))
      let count = 0
      const run = async (tx, node): Promise<string[]> => {
        if (node === 'pause') return sleep(1, [])
        const text = String(count++)
        if (node === 'write') return add(tx, text).then(() => [text])
        const inside = async () => {
          const kept = node.atOnce ? await Promise.all(node.steps.map((next) => run(tx, next))) : []
          for (const next of node.atOnce ? [] : node.steps) kept.push(await run(tx, next))
          if (node.ending === 'throw') throw conflict()
          if (node.ending !== 'return')
            await tx.query('select 1 / 0').catch(node.ending === 'catch' ? ignore : undefined)
          return kept.flat()
        }
        const kept = await tx.savepoint(inside).catch(() => undefined)
        expect(kept !== undefined).toBe(node.ending === 'return')
        return kept ?? []
      }
      const expected = []
      for (const roots of fc.sample(fc.array(step, { maxLength: 4 }), { seed: 4, numRuns: 80 })) {
        const job = (scope) => Promise.all(roots.map((root) => run(scope.resolve(Transaction), root)))
        expected.push(...(await app.container.runInScope(job)).flat())
      }
      expect(expected.length).toBeGreaterThan(50)
      expect((await stored()).sort()).toEqual(expected.sort())
    },
  )

  it('refuses the statements of a branch that outlives its failure', async () => {
    let late
    const work = async (tx) => {
      const undone = gate()
      const branch = () => {
        late = outcomeOf(undone.then(() => add(tx, 'late')))
        return late
      }
      await tx.savepoint(() => Promise.all([branch(), Promise.reject(conflict())])).catch(undone.open)
      await late
      await add(tx, 'kept')
    }
    expect([await resultOf(work), await late]).toEqual([ok('kept'), 'FST_SCOPES_ENDED'])
  })

  it('takes in a query builder that its function returns', async () => {
    const work = async (tx) => {
      const insert = () => drizzle({ client: tx }).execute("insert into notes values ('once')")
      await tx.savepoint(insert)
      await tx.savepoint(insert).catch(ignore)
    }
    expect(await resultOf(work)).toEqual(ok('once'))
  })

  it('leaves a unit of work inside it independent', async () => {
    const work = (tx, { scope }) =>
      tx
        .savepoint(async () => {
          await add(tx, 'undone')
          await scope.runInScope((unit) => add(unit.resolve(Transaction), 'unit'))
          throw conflict()
        })
        .catch(ignore)
    expect(await resultOf(work)).toEqual(ok('unit'))
  })

  it('fails the work if it waits for a statement from outside', async () => {
    const work = async (tx) => {
      const opened = gate()
      const outside = opened.then(() => add(tx, 'outside'))
      await tx.savepoint(() => opened.open() ?? outside).catch(ignore)
    }
    expect(await resultOf(work, { options: { maxWait: 300 } })).toEqual(FAILED)
  })

  it('fails the commit if it is still open', async () => {
    const work = async (tx) => {
      const half = gate()
      void tx.savepoint(() => add(tx, 'half').then(() => half.open() ?? gate()))
      await half
    }
    expect(await resultOf(work)).toEqual(FAILED)
  })
})

const LAYERS = {
  Drizzle: (tx) => (fn, isolationLevel?, accessMode?) =>
    drizzle({ client: tx }).transaction(
      (inner) => fn((text) => inner.execute(`insert into notes values ('${text}')`)),
      (isolationLevel || accessMode) && { isolationLevel, accessMode },
    ),
  Kysely: (tx) => (fn, isolation?, access?) => {
    let builder = new Kysely({ dialect: new PostgresDialect({ pool: tx }) }).transaction()
    if (isolation) builder = builder.setIsolationLevel(isolation)
    if (access) builder = builder.setAccessMode(access)
    return builder.execute((inner) => fn((text) => sql`insert into notes values (${text})`.execute(inner)))
  },
}

describe.each(Object.entries(LAYERS))("%s's own transaction", (_name, layer) => {
  const failing = (text) => (insert) => insert(text).then(() => Promise.reject(conflict()))

  it("commits and rolls back only with the request's", async () => {
    const work = (tx) => layer(tx)((insert) => insert('inner')).then(() => Promise.reject(conflict()))
    expect(await resultOf(work)).toEqual({ status: 409, stored: [] })
  })

  it('is undone alone, even when several overlap', async () => {
    const both = (text) => (insert) => insert(`${text}1`).then(() => insert(`${text}2`))
    const work = (tx) =>
      Promise.allSettled([layer(tx)(both('a')), layer(tx)(failing('b')), add(tx, 'plain'), layer(tx)(both('c'))])
    expect(await resultOf(work)).toEqual(ok('a1', 'a2', 'c1', 'c2', 'plain'))
  })

  it('rejects if it has caught a failed statement, and the request goes on', async () => {
    let outcome
    const work = async (tx) => {
      outcome = await layer(tx)((insert) => insert('twice').then(() => insert('twice').catch(ignore))).catch(() => 'no')
      await add(tx, 'kept')
    }
    expect([await resultOf(work), outcome]).toEqual([ok('kept'), 'no'])
  })

  it("lets its function use the request's transaction, and open another", async () => {
    const work = (tx) =>
      layer(tx)(async (insert) => {
        await add(tx, 'plain')
        await layer(tx)((inner) => inner('nested'))
        await layer(tx)(failing('undone')).catch(ignore)
        await tx.savepoint(() => failing('undone too')(insert)).catch(ignore)
        await insert('own')
      })
    expect(await resultOf(work)).toEqual(ok('nested', 'own', 'plain'))
  })

  it("fails the work if its rollback takes another's statement along", async () => {
    const work = (tx) => {
      const opened = gate()
      const outside = opened.then(() => add(tx, 'outside'))
      return layer(tx)(() => opened.open() ?? outside.then(() => Promise.reject(conflict()))).catch(ignore)
    }
    expect(await resultOf(work)).toEqual(FAILED)
  })

  it('may end before one that began later', async () => {
    const work = (tx) => {
      const [firstOpen, secondOpen] = [gate(), gate()]
      const first = layer(tx)((insert) => insert('first').then(() => firstOpen.open() ?? secondOpen))
      const second = (insert) => insert('second').then(() => secondOpen.open() ?? first)
      return firstOpen.then(() => layer(tx)(second))
    }
    expect(await resultOf(work)).toEqual(ok('first', 'second'))
  })

  it('can be read-only, and cannot be stricter than the request', async () => {
    const outcomes = []
    const work = async (tx) => {
      const modes = [['serializable'], [undefined, 'read only'], ['repeatable read']]
      for (const [index, mode] of modes.entries())
        await layer(tx)((insert) => insert(index), ...mode).catch((error) => outcomes.push((error.cause ?? error).code))
    }
    expect([await resultOf(work, { options: { isolation: 'repeatable read' } }), outcomes]).toEqual([
      ok('2'),
      ['FST_SCOPES_FAILED', '25006'],
    ])
  })

  it('is a real one on a route without a transaction', async () => {
    const work = async (tx) => {
      await layer(tx)(failing('undone')).catch(ignore)
      await layer(tx)((insert) => insert('kept'))
      throw conflict()
    }
    expect(await resultOf(work, { config: { transaction: false } })).toEqual({ status: 409, stored: ['kept'] })
  })
})

it.each([undefined, false])(
  'a client released inside its BEGIN stores nothing (transaction: %s)',
  async (transaction) => {
    let late
    const work = async (tx) => {
      const client = await tx.connect()
      await client.query('begin')
      await add(client, 'undone')
      client.release()
      late = await outcomeOf(add(client, 'late'))
      await add(tx, 'kept')
    }
    expect([await resultOf(work, { config: { transaction } }), late]).toEqual([ok('kept'), 'FST_SCOPES_ENDED'])
  },
)

describe("savepoints of one name, as in Drizzle's nested transactions,", () => {
  const nested = (failing, run) => (tx) =>
    drizzle({ client: tx }).transaction((outer) =>
      run((text) =>
        outer
          .transaction(async (inner) => {
            await inner.execute(`insert into notes values ('${text}')`)
            if (text === failing) throw conflict()
          })
          .catch(ignore),
      ),
    )
  const atOnce = (write) => Promise.all([...'abc'].map(write))
  const inTurn = async (write) => {
    for (const text of 'abc') await write(text)
  }

  it.each([...'abc'])('fail the work if they overlap and %s is rolled back', async (text) => {
    expect(await resultOf(nested(text, atOnce))).toMatchObject({ status: 500, stored: [] })
  })

  it.each([
    ['overlap and all succeed', nested('none', atOnce), ok('a', 'b', 'c')],
    ['come one after another', nested('b', inTurn), ok('a', 'c')],
  ])('are sound if they %s', async (_name, work, expected) => expect(await resultOf(work)).toEqual(expected))

  it('are sound in a loop that never releases them', async () => {
    const work = async (tx) => {
      for (const text of 'aabcc') {
        await tx.query('savepoint item')
        await add(tx, text).catch(() => tx.query('rollback to item'))
      }
    }
    expect(await resultOf(work)).toEqual(ok('a', 'b', 'c'))
  })
})
