import { spawnSync } from 'node:child_process'
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { beforeAll, expect, it, onTestFinished } from 'vitest'

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url))
const mistakes = readFileSync(path('fixtures/types/wrong.ts'), 'utf8')
  .split('\n')
  .map((text, index) => [...text.split(' // '), `wrong.ts(${index + 1},`])
  .filter((parts) => parts.length === 3)

function compile(cwd) {
  const args = [path('../../node_modules/typescript/bin/tsc'), '--pretty', 'false']
  return spawnSync(process.execPath, args, { cwd, encoding: 'utf8' })
    .stdout.split(/\n(?=\S)/)
    .filter(Boolean)
}

let errors
beforeAll(() => {
  errors = compile(path('fixtures/types'))
})

it.each(mistakes)('%s does not compile', (_code, message, place) => {
  const text = errors.filter((error) => error.startsWith(place)).join()
  expect(message.startsWith('^') ? text.split('\n')[0] : text).toContain(message.replace(/^\^/, ''))
})

it('everything else compiles, with the types it should have', () => {
  expect(errors.filter((error) => !mistakes.some(([, , place]) => error.startsWith(place)))).toEqual([])
})

it('no declaration holds `any`', () => {
  const files = readdirSync(path('../../dist'), { recursive: true }).filter((file) => file.endsWith('.d.ts'))
  const code = (file) =>
    readFileSync(path(`../../dist/${file}`), 'utf8').replace(/\/\*[\s\S]*?\*\/|"[^"]*"|'[^']*'/g, '')
  expect([files.length > 0, files.filter((file) => /\bany\b/.test(code(file)))]).toEqual([true, []])
})

// Only from inside node_modules does the compiler refuse to reach past the package's exports for a name.
it('what the library returns can be exported under `declaration: true`', () => {
  mkdirSync(path('../../.scratch'), { recursive: true })
  const folder = mkdtempSync(path('../../.scratch/declaration-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  for (const file of ['dist', 'package.json']) {
    cpSync(path(`../../${file}`), `${folder}/node_modules/fastify-scopes/${file}`, { recursive: true })
  }
  for (const file of ['exported.ts', 'services.ts']) cpSync(path(`fixtures/types/${file}`), `${folder}/${file}`)
  const compilerOptions = { strict: true, noEmit: false, declaration: true, emitDeclarationOnly: true }
  writeFileSync(`${folder}/package.json`, '{ "type": "module" }')
  writeFileSync(`${folder}/tsconfig.json`, JSON.stringify({ extends: '../../test/tsconfig.json', compilerOptions }))
  expect(compile(folder)).toEqual([])
})
