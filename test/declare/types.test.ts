import { spawnSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { beforeAll, expect, it } from 'vitest'

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url))
const mistakes = readFileSync(path('fixtures/types/wrong.ts'), 'utf8')
  .split('\n')
  .map((text, index) => [...text.split(' // '), `wrong.ts(${index + 1},`])
  .filter((parts) => parts.length === 3)

let errors
beforeAll(() => {
  const args = [path('../../node_modules/typescript/bin/tsc'), '--pretty', 'false']
  const { stdout } = spawnSync(process.execPath, args, { cwd: path('fixtures/types'), encoding: 'utf8' })
  errors = stdout.split(/\n(?=\S)/).filter(Boolean)
})

it.each(mistakes)('%s does not compile', (_code, message, place) => {
  expect(errors.filter((error) => error.startsWith(place)).join()).toContain(message)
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
