// An application answers, logs and runs the same with the plugin as without it, beside other plugins.
import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, it } from 'vitest'
import { startRedis } from '../../services/servers.js'
import { NEIGHBOURS } from './difference/neighbours.js'

const RUNS = [...Object.keys(NEIGHBOURS).map((name) => [name, '']), ['Sentry', 'loaded second']]

// Some of them patch the whole process, so each has one of its own.
it.each(RUNS)('the plugin makes no difference beside %s %s', async (name, order) => {
  const redisUrl = name.includes('redis') ? (await startRedis()).url : ''
  const args = [join(import.meta.dirname, 'difference/run.js'), name, redisUrl, order]
  const { alone, before, after } = JSON.parse((await promisify(execFile)(process.execPath, args)).stdout)
  expect(alone.seen.map(({ status }) => status).slice(0, 8)).toEqual([200, 200, 201, 400, 500, 401, 404, 200])
  for (const { seen, isIdle, made, disposed, committed } of [before, after]) {
    expect(seen).toEqual(alone.seen)
    expect({ isIdle, disposed, hasCommitted: committed > 0 }).toEqual({
      isIdle: true,
      disposed: made,
      hasCommitted: true,
    })
  }
})
