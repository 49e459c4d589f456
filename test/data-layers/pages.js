// Puts the code of the pages about databases into .pages, and generates Prisma's client beside it.
import { execFileSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { DATABASE_PAGES, writePages } from './page-files.js'

const here = import.meta.dirname

export function setup() {
  const pages = DATABASE_PAGES.map((name) => join(here, `../../docs/integrations/${name}.md`))
  writePages(pages.filter(existsSync), join(here, '.pages'))
  // Generating a client needs no migration engine. Naming a file as that engine keeps Prisma from downloading one.
  const env = { ...process.env, CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath }
  execFileSync(process.execPath, ['node_modules/prisma/build/index.js', 'generate'], { cwd: here, env, stdio: 'pipe' })
}
