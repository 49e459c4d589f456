import assert from 'node:assert/strict'
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'

export const INSTALL = 'npm install --no-audit --no-fund'
/** A program that hangs fails the run. */
const TIME_LIMIT = 10 * 60_000

const folders = []
process.on('exit', () => {
  for (const folder of folders) rmSync(folder, { recursive: true, force: true })
})

/** A folder outside the checkout, removed at exit. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'fastify-scopes-'))
  folders.push(folder)
  return folder
}

/** Runs a shell command, and gives all that it printed. It must succeed, unless `status` says otherwise. */
export function sh(command, cwd, { status = 0, env = {} } = {}) {
  const options = { cwd, shell: true, encoding: 'utf8', timeout: TIME_LIMIT, env: { ...process.env, ...env } }
  const result = spawnSync(command, options)
  const output = result.stdout + result.stderr
  assert.equal(result.status, status, `${command}\n${output}`)
  return output
}

/**
 * Starts a server that logs its address, lets `use` at it, sends SIGTERM, and gives the exit code. With `asGroup`, the
 * signal reaches all that the command has started, as a terminal's does.
 */
export async function withServer([command, ...args], cwd, env, use, { asGroup = false } = {}) {
  const child = spawn(command, args, {
    cwd,
    detached: asGroup,
    env: { ...process.env, ...env, PORT: '0' },
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  const exited = once(child, 'exit')
  try {
    const port = await new Promise((resolve, reject) => {
      exited.then(() => reject(new Error(`${args} ended before it listened`)))
      createInterface(child.stdout).on(
        'line',
        (line) => line.includes('listening at') && resolve(/:(\d+)"/.exec(line)[1]),
      )
    })
    await use(port)
  } finally {
    if (asGroup && child.exitCode === null) process.kill(-child.pid)
    else child.kill()
  }
  return (await exited)[0]
}
