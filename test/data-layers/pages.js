// Puts the code of the pages about databases into .pages, and builds what that code imports.
import { execFileSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { DATABASE_PAGES, writePages } from './page-files.js'

const here = import.meta.dirname

const run = (program, args, env) =>
  execFileSync(program, args, { cwd: here, env: { ...process.env, ...env }, stdio: 'pipe' })

export function setup() {
  const pages = ['database-recipes', ...DATABASE_PAGES.map((name) => `integrations/${name}`)]
  writePages(
    pages.map((page) => join(here, `../../docs/${page}.md`)),
    join(here, '.pages'),
  )
  // Generating a client needs no migration engine. Naming a file as that engine keeps Prisma from downloading one.
  const offline = { CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath }
  run(process.execPath, ['node_modules/prisma/build/index.js', 'generate'], offline)
  // Packages are installed without their scripts. Without optimisation, SQLite compiles in under a minute.
  if (!existsSync(join(here, 'node_modules/better-sqlite3/build/Release/better_sqlite3.node'))) {
    run('npm', ['rebuild', 'better-sqlite3'], { npm_config_build_from_source: 'true', CFLAGS: '-O0', CXXFLAGS: '-O0' })
  }
}
