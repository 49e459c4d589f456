import { spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'

const root = fileURLToPath(new URL('../..', import.meta.url))
const read = (file) => readFileSync(join(root, file), 'utf8')
const pages = [
  'README.md',
  'CHANGELOG.md',
  'example-app/README.md',
  ...readdirSync(join(root, 'docs'), { recursive: true }).map((file) => `docs/${file}`),
].filter((file) => file.endsWith('.md'))
const programOf = (page) => [...read(page).matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code).join('\n')
// The integration, data-layer and PostgreSQL tests run the pages that need servers. The toolchain tests run the blocks that name a file.
const programs = pages.filter((page) => !/integrations|database-recipes|postgres/.test(page) && programOf(page))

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

it('the errors page has each code that the library can raise, and no other', () => {
  const codesIn = (text) => [...new Set(text.match(/FST_SCOPES_[A-Z_]+/g))].sort()
  const source = readdirSync(join(root, 'src/errors')).map((file) => read(`src/errors/${file}`))
  expect(codesIn(read('docs/errors.md'))).toEqual(codesIn(source.join()))
})

const anchorsOf = (page) =>
  [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  )

it.each(pages)('the links of %s lead somewhere', (page) => {
  const links = [...read(page).matchAll(/\]\((?!http)([^)# ]*)(?:#([^)]+))?\)/g)]
  const isSound = ([, file, anchor]) => {
    const target = file === '' ? page : join(dirname(page), file)
    return existsSync(join(root, target)) && (anchor === undefined || anchorsOf(target).includes(anchor))
  }
  expect(links.filter((link) => !isSound(link)).map(([text]) => text)).toEqual([])
})
