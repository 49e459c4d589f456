import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { describe, expect, it } from 'vitest'

// Tracers patch the whole process, so each application runs in one of its own.
const run = async (...args) => {
  const { stdout } = await promisify(execFile)(process.execPath, [
    join(import.meta.dirname, 'fixtures/traced.js'),
    ...args,
  ])
  return JSON.parse(stdout)
}

describe.each([
  ['otel', 'before'],
  ['otel', 'after'],
  ['otel', 'on initialization'],
  ['sentry', 'before'],
  ['sentry', 'after'],
])('%s, set up %s', (tracer, when) => {
  it('leaves no scope open, keeps the names of handlers, and records the status that the client got', async () => {
    const { statuses, recorded, names, disposed } = await run(tracer, when)
    expect([statuses, recorded, disposed]).toEqual([[201, 500, 201], [201, 500, 201], 3])
    for (const name of ['saveNote', 'checkNote']) expect(names.join()).toContain(name)
  })

  it('still has injectedHook checked at boot', async () => {
    expect((await run(tracer, when, 'miswired')).error).toContain('Missing')
  })
})
