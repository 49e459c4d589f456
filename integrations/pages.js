// Turns the code of each page in docs/integrations into a file in .pages, for the tests to import.
import { execFileSync } from 'node:child_process'
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'

const here = import.meta.dirname

export function setup() {
  const [from, to] = [join(here, '../docs/integrations'), join(here, '.pages')]
  rmSync(to, { recursive: true, force: true })
  mkdirSync(to)
  for (const page of readdirSync(from)) {
    const blocks = [...readFileSync(join(from, page), 'utf8').matchAll(/^```ts\n(.*?)^```/gms)]
    writeFileSync(join(to, `${basename(page, '.md')}.ts`), blocks.map(([, code]) => code).join('\n'))
  }
  // Generating a client needs no migration engine. Naming a file as that engine keeps Prisma from downloading one.
  const env = { ...process.env, CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath }
  execFileSync(process.execPath, ['node_modules/prisma/build/index.js', 'generate'], { cwd: here, env, stdio: 'pipe' })
}
