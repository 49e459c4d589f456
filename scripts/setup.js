// Makes a fresh clone ready to run: installs what is missing, and builds the library and the named folder.
import { existsSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { root, run, tsc } from './run.js'

function install(folder) {
  const installed = join(folder, 'node_modules/.package-lock.json')
  const current =
    existsSync(installed) && statSync(installed).mtimeMs >= statSync(join(folder, 'package-lock.json')).mtimeMs
  if (!current) run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'], folder)
}

install(root)
await import('./build.js')
for (const name of process.argv.slice(2)) {
  const folder = join(root, name)
  if (existsSync(join(folder, 'package-lock.json'))) install(folder)
  if (existsSync(join(folder, 'src'))) tsc(folder)
}
