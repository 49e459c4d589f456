import Fastify from 'fastify'
import { createTestApp } from 'fastify-scopes/testing'
import { onTestFinished } from 'vitest'
import { moduleOf, recordingLogger } from './boot.js'

export async function start(module, options = {}) {
  const { logger, entries } = recordingLogger()
  const app = await createTestApp(moduleOf([], module), { logger, ...options })
  onTestFinished(() => app.close())
  const statuses = (...urls) => Promise.all(urls.map(async (url) => (await app.inject(url)).statusCode))
  return {
    app,
    statuses,
    warnings: entries.map(({ message }) => message),
    json: async (url) => (await app.inject(url)).json(),
  }
}

export const texts = (get, ...paths) => Promise.all(paths.map(async (path) => (await get(path)).text()))

export function bareApp(options) {
  const app = Fastify(options)
  onTestFinished(() => app.close())
  return app
}
