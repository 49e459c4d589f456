// What the pages say beyond the table.
import { spawnSync } from 'node:child_process'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { lazyAsync } from 'fastify-scopes'
import { Sequelize } from 'sequelize'
import { describe, expect, it, vi } from 'vitest'
import { Note } from './.pages/sequelize.js'
import { usePostgres } from './application.js'
import { LAYERS } from './layers.js'
import { serveNotes, soldOut } from './notes.js'

const here = import.meta.dirname
const start = usePostgres()

it('the code of every page compiles', () => {
  const args = [join(here, '../../node_modules/typescript/bin/tsc'), '-p', here]
  expect(spawnSync(process.execPath, args, { encoding: 'utf8' })).toMatchObject({ stdout: '', status: 0 })
})

describe.each(['Prisma', 'TypeORM', 'MikroORM', 'Sequelize', 'Sequelize, CLS', 'Knex'])('%s with lazyAsync', (name) => {
  const layer = { ...LAYERS[name], key: lazyAsync(LAYERS[name].key) }

  it('sends nothing for a handler that does not ask for the transaction', async () => {
    const { call, proxy } = await serveNotes(start, layer, () => 'from the cache')
    const before = proxy.trips
    expect({ answer: await call(), trips: proxy.trips - before }).toEqual({ answer: 200, trips: 0 })
  })

  it("commits at a stream's end", async () => {
    async function* chunks(transaction) {
      yield 'adding, '
      await new Promise(setImmediate)
      await layer.write(await transaction(), 'streamed')
      yield 'added'
    }
    const { call, stored } = await serveNotes(start, layer, (transaction) => Readable.from(chunks(transaction)))
    expect({ answer: await call(), stored: await stored() }).toEqual({ answer: 200, stored: ['streamed'] })
  })
})

it("Prisma's transaction timeout is an error, and never a success", async () => {
  const slow = async (tx) => {
    await LAYERS.Prisma.write(tx, 'lost')
    await vi.waitUntil(async () => (await openTransactions()) === 0, 10_000)
    return 'stored'
  }
  const settings = { TRANSACTION_TIMEOUT: '300' }
  const { call, stored, openTransactions } = await serveNotes(start, LAYERS.Prisma, slow, { settings })
  expect({ answer: await call(), stored: await stored() }).toEqual({ answer: 500, stored: [] })
})

it('Sequelize commits a transaction that is given no parent by itself', async () => {
  const { write } = LAYERS.Sequelize
  const { call, stored } = await serveNotes(start, LAYERS.Sequelize, async (transaction) => {
    await transaction.sequelize.transaction((inner) => write(inner, 'apart'))
    await write(transaction, 'lost')
    throw soldOut()
  })
  expect({ answer: await call(), stored: await stored() }).toEqual({ answer: 409, stored: ['apart'] })
})

describe("Sequelize's CLS mode", () => {
  const layer = LAYERS['Sequelize, CLS']
  const withoutTransaction = { ...layer, key: Sequelize }

  it('refuses a statement of a request that has begun no transaction, unless it asks for none', async () => {
    const { call, stored, openTransactions } = await serveNotes(start, withoutTransaction, async (_, { body }) => {
      await Note.create({ text: body }, body === 'outside' ? { transaction: null } : {})
      return 'stored'
    })
    const answers = [await call('refused'), await call('outside')]
    expect({ answers, stored: await stored(), open: await openTransactions() }).toEqual({
      answers: [500, 200],
      stored: ['outside'],
      open: 0,
    })
  })

  it('lets such a request use a transaction of its own', async () => {
    const { call, stored } = await serveNotes(start, withoutTransaction, async (sequelize) => {
      const transaction = await sequelize.transaction()
      await Note.create({ text: 'own' }, { transaction })
      await transaction.commit()
      return 'stored'
    })
    expect({ answer: await call(), stored: await stored() }).toEqual({ answer: 200, stored: ['own'] })
  })

  it("gives a unit of work its own transaction, and findOrCreate the request's", async () => {
    const { call, stored } = await serveNotes(start, layer, async (_transaction, { scope }) => {
      await scope.runInScope((unit) => unit.resolveAsync(layer.key).then(() => Note.create({ text: 'unit' })))
      await Note.findOrCreate({ where: { text: 'lost' } })
      throw soldOut()
    })
    expect({ answer: await call(), stored: await stored() }).toEqual({ answer: 409, stored: ['unit'] })
  })

  it('sends a statement outside any scope to the pool', async () => {
    const { stored } = await serveNotes(start, layer)
    await Note.create({ text: 'migrated' })
    expect(await stored()).toEqual(['migrated'])
  })
})
