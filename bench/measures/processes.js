import { execFile, spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

export const canPin = spawnSync('taskset', ['-c', '1', 'true']).status === 0

/** The command line that runs Node on one core, where the machine allows it. */
export const pinned = (core, ...args) => [...(canPin ? ['taskset', '-c', String(core)] : []), process.execPath, ...args]

/** Runs a measure in a process of its own, and gives what it prints. */
export async function measure(name, args, { flags = [], core } = {}) {
  const line = [...flags, fileURLToPath(new URL(`${name}.js`, import.meta.url)), ...args.map(String)]
  const [command, ...rest] = core === undefined ? [process.execPath, ...line] : pinned(core, ...line)
  return JSON.parse((await promisify(execFile)(command, rest, { timeout: 120_000 })).stdout)
}

/** Runs a measure several times at once on one core, so that the machine's moods reach all alike. */
export function measureTogether(name, runs, { flags, warmUp }) {
  const from = Date.now() + warmUp
  return Promise.all(runs.map((args) => measure(name, [from, ...args], { flags, core: 0 })))
}
