import { spawnSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { defineModule } from 'fastify-scopes'
import { createTestApp } from 'fastify-scopes/testing'
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest'
import { root } from '../../scripts/run.js'
import { notesOn, sharedServer, TABLES } from './support.js'

const MISTAKES = `
import Fastify from 'fastify'
import { token } from 'fastify-scopes'
import { bindTransaction, Transaction } from 'fastify-scopes/postgres'
import pg from 'pg'

// @ts-expect-error
bindTransaction(token<string>('Text'), pg.Pool)
// @ts-expect-error
bindTransaction(Transaction, pg.Client)
// @ts-expect-error
bindTransaction(Transaction, pg.Pool, { isolation: 'snapshot' })
// @ts-expect-error
Fastify().get('/', { config: { transaction: true } }, () => '')
// @ts-expect-error
Fastify().get('/', { config: { transaction: { readOnly: 'yes' } } }, () => '')
// @ts-expect-error
export const text = (tx: Transaction): Promise<string> => tx.savepoint(async () => 1)
`

const server = sharedServer()
let folder
let compiled

beforeAll(() => {
  mkdirSync(join(root, '.scratch'), { recursive: true })
  folder = mkdtempSync(join(root, '.scratch/postgres-'))
  const blocks = readFileSync(join(root, 'docs/postgres.md'), 'utf8').matchAll(/^```ts postgres\n(.*?)^```/gms)
  writeFileSync(join(folder, 'page.ts'), [...blocks].map(([, code]) => code).join('\n'))
  writeFileSync(join(folder, 'mistakes.ts'), MISTAKES)
  const compilerOptions = { target: 'es2023', module: 'nodenext', strict: true, skipLibCheck: true, types: ['node'] }
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ compilerOptions: { ...compilerOptions, rootDir: '.' } }),
  )
  compiled = spawnSync(process.execPath, [join(root, 'node_modules/typescript/bin/tsc')], {
    cwd: folder,
    encoding: 'utf8',
  })
})
afterAll(() => rmSync(folder, { recursive: true }))

it("the page's code compiles without a cast, and mistakes do not", () => {
  expect([compiled.stdout, compiled.status]).toEqual(['', 0])
})

it("the page's code does what the page says", async () => {
  await server.query(TABLES)
  const page = await import(join(folder, 'page.js'))
  const setup = (app) => {
    page.routes(app)
    app.post('/guarded', { preValidation: page.requireOpen }, page.countVisit)
    for (const name of ['addNote', 'addNewNotes', 'countVisit', 'exportNotes']) app.post(`/${name}`, page[name])
  }
  const module = defineModule({ name: 'app', imports: [page.database], binds: page.layers })
  const app = await createTestApp(module, { strict: '0.3', settings: { DATABASE_URL: server.url }, setup })
  onTestFinished(() => app.close())
  const url = await app.listen({ port: 0, host: '127.0.0.1' })
  const post = (name, body = {}) =>
    fetch(`${url}/${name}`, {
      method: 'POST',
      body: JSON.stringify(body),
      headers: { 'content-type': 'application/json' },
    })

  expect([(await post('addNote', 'tea')).status, (await post('addNote', 'tea')).status]).toEqual([201, 500])
  expect(await (await post('addNewNotes', ['milk', 'tea', 'sugar'])).json()).toEqual({ added: 2 })
  expect(await (await post('countVisit')).json()).toEqual({ visits: 1 })
  await app.container.runInScope(async (scope) => {
    await scope.resolve(page.Db).execute("insert into notes values ('drizzle')")
    await scope.resolve(page.Queries).insertInto('notes').values({ text: 'kysely' }).execute()
  })
  const all = ['drizzle', 'kysely', 'milk', 'sugar', 'tea']
  expect(await notesOn(server)).toEqual(all)
  for (const path of ['/notes', '/report'])
    expect((await app.inject(path)).json()).toEqual(all.map((text) => ({ text })))
  const crowd = await Promise.all(Array.from({ length: 30 }, () => post('guarded')))
  expect(crowd.map(({ status }) => status)).toEqual(Array(30).fill(200))
  await server.query('insert into notes select generate_series(1, 2500)')
  expect((await (await post('exportNotes')).text()).trim().split('\n')).toHaveLength(2505)
})
