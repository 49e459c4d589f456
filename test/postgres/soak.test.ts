import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { expect, it } from 'vitest'

// It runs in a process of its own, so that an error that would end a server ends the test.
it('tells 1,500 clients the truth through cut connections, ended backends and a restart', async () => {
  const soak = fileURLToPath(new URL('soak.js', import.meta.url))
  const { stdout, stderr } = await promisify(execFile)(process.execPath, [soak, '1500', '18'])
  expect([stdout, stderr]).toEqual([expect.stringContaining('Every answer was true.'), ''])
}, 180_000)
