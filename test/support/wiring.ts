import Fastify from 'fastify'
import { fastifyScopes } from 'fastify-scopes'
import { createTestApp, verifyModule } from 'fastify-scopes/testing'
import { expect, onTestFinished } from 'vitest'
import { recordingLogger, rejection } from './boot.js'

/** A ready application, which has booted without a warning unless `options` allow one. */
export async function served(module, options = {}) {
  const app = await createTestApp(module, { strict: '0.3', ...options })
  onTestFinished(() => app.close())
  return app
}

/** Boots with `before` and `after` around the plugin, and gives the application and what it has logged. */
export async function bootAround(module, { before = undefined, after = undefined, ...options } = {}) {
  const { logger, entries } = recordingLogger()
  const app = Fastify()
  onTestFinished(() => app.close())
  await before?.(app)
  await app.register(fastifyScopes, { module, logger, ...options })
  await after?.(app)
  await app.ready()
  return { app, logged: entries.map(({ message }) => message) }
}

/** The warnings that are new in version 0.3: logged under `strict: true`, and refused under `'0.3'`. */
export async function newWarnings(module, options = {}) {
  const { logged } = await bootAround(module, { ...options, strict: true })
  if (logged.length === 0) return []
  const { problems } = await rejection(bootAround(module, { ...options, strict: '0.3' }))
  expect(problems.map(({ code, message }) => `[${code}] ${message}`)).toEqual(logged)
  return logged
}

export function faultsOf(module, options = {}) {
  try {
    verifyModule(module, options)
    return []
  } catch (error) {
    return error.problems.map(({ message }) => message)
  }
}

export const matching = (...patterns) => patterns.map((pattern) => expect.stringMatching(pattern))

export async function deny(_request, reply) {
  return reply.code(401).send()
}
