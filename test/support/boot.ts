import { createContainer, defineModule } from 'fastify-scopes'
import { onTestFinished } from 'vitest'

export const moduleOf = (binds, more = {}) => defineModule({ name: 'app', binds, ...more })

/** A started container for a module or a list of bindings, closed when the test ends. */
export async function boot(source, options = {}) {
  const container = await createContainer(Array.isArray(source) ? moduleOf(source) : source, options)
  onTestFinished(() => container.dispose())
  return container
}

export async function rejection(work) {
  try {
    await (typeof work === 'function' ? work() : work)
  } catch (error) {
    return error
  }
  throw new Error('Expected a failure')
}

export const problemsOf = async (source, options = {}) => (await rejection(boot(source, options))).problems

export const codeOf = (error) => error.code.replace('FST_SCOPES_', '')

export const failureCode = async (work) => codeOf(await rejection(work))

/** A promise with its own `open` and `fail`. */
export function gate() {
  let open
  let fail
  const promise = new Promise((resolve, reject) => {
    open = resolve
    fail = reject
  })
  return Object.assign(promise, { open, fail })
}

/** Lets the event loop go round, so that whatever is going to happen too early does. */
export async function turns(count = 5) {
  for (let turn = 0; turn < count; turn++) await new Promise(setImmediate)
}

export async function collectGarbage() {
  await turns(1)
  globalThis.gc()
  await turns(1)
}

export function recordingLogger() {
  const entries = []
  const record = (level) => (fields, message) =>
    entries.push({ level, ...(message ? { ...fields, message } : { message: fields }) })
  const levels = ['trace', 'debug', 'info', 'warn', 'error', 'fatal']
  const logger = { ...Object.fromEntries(levels.map((level) => [level, record(level)])), child: () => logger }
  return { logger, entries }
}
