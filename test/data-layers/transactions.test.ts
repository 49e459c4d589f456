import { injected } from 'fastify-scopes'
import { sql } from 'kysely'
import { describe, expect, it, vi } from 'vitest'
import { startPostgres } from '../services/servers.js'
import { serve } from '../support/http.js'
import * as drizzle from './.pages/drizzle.js'
import * as kysely from './.pages/kysely.js'
import * as pg from './.pages/node-postgres.js'
import * as prisma from './.pages/prisma.js'

const INSERT = "insert into notes (text) values ('lost')"
const OPEN = "select from pg_stat_activity where state like 'idle in transaction%'"

async function start({ notes, Transaction }, handlers, settings = {}) {
  const database = await startPostgres()
  await database.query('create table notes (id serial primary key, text text unique deferrable initially deferred)')
  const setup = (app) => {
    notes.setup(app)
    for (const [path, handler] of Object.entries(handlers)) {
      app.post(
        path,
        injected([Transaction], (tx) => handler(tx, database)),
      )
    }
  }
  const options = { strict: true, settings: { DATABASE_URL: database.url, ...settings } }
  const { get } = await serve({ module: { imports: notes.imports, setup }, options })
  const post = async (path, body = '') => (await get(path, { method: 'POST', body })).status
  const stored = async () => (await database.query('select text from notes order by id')).map(({ text }) => text)
  return { database, post, stored }
}

describe.each([
  ['Kysely', kysely, (tx, text) => sql.raw(text).execute(tx)],
  ['Drizzle', drizzle, (tx, text) => tx.execute(text)],
  ['Prisma', prisma, (tx, text) => tx.$executeRawUnsafe(text)],
  ['node-postgres', pg, (tx, text) => tx.query(text)],
])('%s', (_name, page, run) => {
  it('stores a success, and nothing of an error, a failed commit or a caught failure', async () => {
    const { database, post, stored } = await start(page, {
      '/throws': async (tx) => {
        await run(tx, INSERT)
        throw new Error('no')
      },
      '/catches': async (tx) => {
        await run(tx, INSERT)
        await run(tx, 'select 1 / 0').catch(() => {})
        return 'stored'
      },
    })
    expect([await post('/notes', 'one'), await stored()]).toEqual([201, ['one']])
    for (const [path, body] of [['/throws'], ['/notes', 'one'], ['/catches']]) {
      expect([path, await post(path, body), await database.query(OPEN), await stored()]).toEqual([
        path,
        500,
        [],
        ['one'],
      ])
    }
    expect([await post('/notes', 'two'), await stored()]).toEqual([201, ['one', 'two']])
  })
})

it("Prisma's transaction timeout is an error, and never a success", async () => {
  const slow = async (tx, database) => {
    await tx.$executeRawUnsafe(INSERT)
    await vi.waitFor(async () => expect(await database.query(OPEN)).toEqual([]), { timeout: 10_000 })
    return 'stored'
  }
  const { post, stored } = await start(prisma, { '/slow': slow }, { TRANSACTION_TIMEOUT: '300' })
  expect([await post('/slow'), await stored()]).toEqual([500, []])
})
