// The advice on synchronous drivers in docs/integrations/databases.md.
import { bind, injected, token } from 'fastify-scopes'
import { expect, it } from 'vitest'
import { gate, rejection } from '../support/boot.js'
import { serve } from '../support/http.js'
import { database, notes, Sqlite, Writes } from './.pages/databases.js'
import { soldOut } from './notes.js'

const insert = (text) => (db) => db.prepare('insert into notes (text) values (?)').run(text)

async function start(handler, binds = []) {
  const module = { imports: [database, notes], setup: (app) => app.post('/', handler) }
  const { app, get } = await serve({
    binds,
    module,
    options: { strict: '0.3', settings: { DATABASE_FILE: ':memory:' } },
  })
  const db = app.container.resolve(Sqlite)
  db.exec('create table notes (text text unique)')
  const post = async (path, body = '') => (await get(path, { method: 'POST', body })).status
  return { post, stored: () => db.prepare('select text from notes order by text').pluck().all() }
}

it('stores all of a success, and nothing of an error or of a commit that fails halfway', async () => {
  const { post, stored } = await start(
    injected([Writes], (writes, { body }) => {
      for (const text of body.split(' ')) writes.add(insert(text))
      if (body === 'refused') throw soldOut()
      return 'stored'
    }),
  )
  const answers = [await post('/notes', 'tea'), await post('/', 'refused'), await post('/', 'jam tea')]
  answers.push(await post('/', 'milk sugar'))
  expect({ answers, stored: stored() }).toEqual({ answers: [201, 409, 500, 200], stored: ['milk', 'sugar', 'tea'] })
})

it('keeps the writes of overlapping requests apart', async () => {
  const [written, resumed] = [gate(), gate()]
  const { post, stored } = await start(
    injected([Writes], async (writes) => {
      writes.add(insert('failed'))
      written.open()
      await resumed
      throw soldOut()
    }),
  )
  const failing = post('/')
  await written
  const answers = [await post('/notes', 'tea')]
  resumed.open()
  answers.push(await failing)
  expect({ answers, stored: stored() }).toEqual({ answers: [201, 409], stored: ['tea'] })
})

it('refuses a write after the commit', async () => {
  const late = gate()
  const { post } = await start(
    injected([Writes], (writes, { scope }) => {
      scope.afterCommit(() => late.open(rejection(() => writes.add(insert('late')))))
      return 'stored'
    }),
  )
  await post('/')
  expect((await late).message).toBe('The transaction has ended.')
})

it("fails a request before its handler runs, if toResource is given the driver's transaction", async () => {
  const Lent = token('Lent')
  const lent = bind(Lent)
    .toResource([Sqlite], (use, db) => db.transaction(use)(db))
    .perRequest()
  const { post, stored } = await start(
    injected([Lent], (db) => insert('outside')(db)),
    [lent],
  )
  expect({ answer: await post('/'), stored: stored() }).toEqual({ answer: 500, stored: [] })
})
