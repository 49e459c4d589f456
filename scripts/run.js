import { spawnSync } from 'node:child_process'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const root = fileURLToPath(new URL('..', import.meta.url))

/** Runs a command to its end, and exits if it fails. Its output goes to stderr, which keeps `npm pack --json` clean. */
export function run(command, args, cwd = root) {
  const shell = command === 'npm' && process.platform === 'win32'
  const { status, error } = spawnSync(command, args, { cwd, shell, stdio: ['ignore', 2, 2] })
  if (error) throw error
  if (status !== 0) process.exit(status ?? 1)
}

export const tsc = (project, ...flags) =>
  run(process.execPath, [join(root, 'node_modules/typescript/bin/tsc'), '-p', project, ...flags])
