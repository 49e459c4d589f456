import { spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import * as library from 'fastify-scopes'
import * as testing from 'fastify-scopes/testing'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'

const root = fileURLToPath(new URL('../..', import.meta.url))
const read = (file) => readFileSync(join(root, file), 'utf8')
const pages = [
  'README.md',
  'example-app/README.md',
  ...readdirSync(join(root, 'docs')).map((file) => `docs/${file}`),
].filter((file) => file.endsWith('.md'))
const programOf = (page) => [...read(page).matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code).join('\n')
const programs = pages.filter(programOf)

describe('the snippets of', () => {
  let folder
  let compiled
  const node = (...args) => spawnSync(process.execPath, args, { cwd: folder, encoding: 'utf8' })

  beforeAll(() => {
    mkdirSync(join(root, '.scratch'), { recursive: true })
    folder = mkdtempSync(join(root, '.scratch/docs-'))
    for (const page of programs) writeFileSync(join(folder, `${basename(page)}.ts`), programOf(page))
    const config = {
      extends: '../../test/tsconfig.json',
      compilerOptions: { strict: true, noEmit: false },
      include: ['.'],
    }
    writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(config))
    compiled = node(join(root, 'node_modules/typescript/bin/tsc'))
  })
  afterAll(() => rmSync(folder, { recursive: true }))

  it('all pages compile', () => {
    expect([programs.length > 5, compiled.stdout, compiled.status]).toEqual([true, '', 0])
  })

  it.each(programs)('%s run', (page) => {
    expect(node(`${basename(page)}.js`)).toMatchObject({ status: 0, stderr: '' })
  })
})

it('the API page names every export', () => {
  const names = [...Object.keys(library), ...Object.keys(testing)].filter((name) => name !== 'default')
  expect(names.filter((name) => !new RegExp(`\`${name}\\b`).test(read('docs/api.md')))).toEqual([])
})

it('the errors page has each code that the library can raise, and no other', () => {
  const codesIn = (text) => [...new Set(text.match(/FST_SCOPES_[A-Z_]+/g))].sort()
  const source = readdirSync(join(root, 'src/errors')).map((file) => read(`src/errors/${file}`))
  expect(codesIn(read('docs/errors.md'))).toEqual(codesIn(source.join()))
})

it.each(pages)('the links of %s lead somewhere', (page) => {
  const targets = [...read(page).matchAll(/\]\((?!http)([^)#]+)/g)].map(([, target]) => target)
  expect(targets.filter((target) => !existsSync(join(root, dirname(page), target)))).toEqual([])
})
