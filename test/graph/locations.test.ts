import { spawnSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { basename } from 'node:path'
import { fileURLToPath } from 'node:url'
import { bind, defineModule, injected, token } from 'fastify-scopes'
import { build } from 'rolldown'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { boot, moduleOf, rejection } from '../support/boot.js'
import { faultsOf, matching, served } from '../support/wiring.js'

const Pool = token('Pool')
const needing = (name, key = Pool) => bind(token(name)).toFactory([key], () => 1)

it('one forgotten export is one problem, which lists its consumers and both modules’ lines', async () => {
  const database = defineModule({ name: 'database', binds: [bind(Pool).toValue(1)] })
  const orders = defineModule({ name: 'orders', imports: [database], binds: [needing('Orders'), needing('Stock')] })
  const setup = (app) =>
    app.get(
      '/',
      injected([Pool], () => 1),
    )
  const { problems } = await rejection(served(moduleOf([], { imports: [database, orders] }), { setup }))
  expect(problems.map(({ message }) => message.replace(/:\d+$/gm, ':N').split('\n\n').toSpliced(1, 1))).toEqual([
    [
      'Pool (argument 1 of Orders) is bound in module database, but is not exported.',
      'It is also needed as:\n  argument 1 of Stock, in module orders\n  argument 1 of GET /, in module app',
      'Add it to the exports of database.',
      'Module orders is defined at test/graph/locations.test.ts:N\nModule database is defined at test/graph/locations.test.ts:N',
    ],
  ])
})

it.each([
  [{ imports: [undefined] }],
  [{ exports: [Pool] }],
  [{ binds: [1] }],
  [{ routes: [1] }],
  [{ controllers: [class Empty {}] }],
  [{ binds: [bind(Pool).toValue(1), bind(Pool).toValue(2)] }],
])('a problem in %o names its module’s file', (options) => {
  expect(faultsOf(defineModule({ name: 'app', ...options }))).toEqual(matching(/defined at \S*locations.test.ts:\d+$/))
})

it('an error after boot, which a client may see, names no file', async () => {
  const container = await boot([
    bind(Pool)
      .toFactory([], () => 1)
      .perRequest(),
  ])
  for (const key of [Pool, token('Absent')]) {
    expect((await rejection(() => container.resolve(key))).message).not.toContain('defined at')
  }
})

describe('the line of a module', () => {
  const program = (load) => `${load}\n
const shop = scopes.defineModule({ name: 'shop', exports: [scopes.token('Absent')] })
scopes.createContainer(shop).catch((error) => console.log(error.message))`
  const esm = program("import * as scopes from 'fastify-scopes'")
  const cjs = program("const scopes = require('fastify-scopes')")
  let folder
  const run = (...args) => spawnSync(process.execPath, args, { cwd: folder, encoding: 'utf8' }).stdout.trim()

  beforeAll(() => {
    const scratch = fileURLToPath(new URL('../../.scratch/', import.meta.url))
    mkdirSync(scratch, { recursive: true })
    folder = mkdtempSync(`${scratch}lines (é) `)
  })
  afterAll(() => rmSync(folder, { recursive: true }))

  it.each([
    ['shop.mjs', esm],
    ['shop.cjs', cjs],
    ['untraced.cjs', `Error.stackTraceLimit = 0; ${cjs}`],
  ])('is found in %s', (file, code) => {
    writeFileSync(`${folder}/${file}`, code)
    expect(run(file).split('defined at ')[1]).toBe(`${file}:3`)
  })

  it('is found in a minified bundle, and through its source map', async () => {
    writeFileSync(`${folder}/source.mjs`, esm)
    const output = { file: `${folder}/bundle.mjs`, minify: true, sourcemap: true }
    await build({ input: `${folder}/source.mjs`, platform: 'node', output, logLevel: 'silent' })
    expect(run('bundle.mjs')).toMatch(/defined at bundle.mjs:\d+$/)
    expect(basename(run('--enable-source-maps', 'bundle.mjs').split('defined at ')[1])).toBe('source.mjs:3')
  })

  it('is left out where a tool has changed the form of stacks', () => {
    writeFileSync(`${folder}/changed.cjs`, `Error.prepareStackTrace = (_error, frames) => frames; ${cjs}`)
    expect(run('changed.cjs')).toMatch(/drop the export.$/)
  })
})
