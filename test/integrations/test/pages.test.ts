import { spawnSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'

const here = import.meta.dirname

it('the code of every page compiles', () => {
  const args = [join(here, '../../../node_modules/typescript/bin/tsc'), '-p', join(here, '..')]
  expect(spawnSync(process.execPath, args, { encoding: 'utf8' })).toMatchObject({ stdout: '', status: 0 })
})

it('every page is run by a test', () => {
  const tests = readdirSync(here).filter((file) => file.endsWith('.test.ts'))
  const code = tests.map((file) => readFileSync(join(here, file), 'utf8')).join()
  const pages = readdirSync(join(here, '../.pages')).map((file) => file.replace('.ts', ''))
  expect(pages.filter((page) => !code.includes(`.pages/${page}.js`))).toEqual([])
})
