import type { FastifyBaseLogger } from 'fastify'

const ignore = (): void => {}
const print = (...args: unknown[]): void => console.error(...args)

/** Serves a container that has no application, so that a failure in the background is not lost. */
export const consoleLogger: FastifyBaseLogger = {
  level: 'warn',
  silent: ignore,
  trace: ignore,
  debug: ignore,
  info: ignore,
  warn: print,
  error: print,
  fatal: print,
  child: () => consoleLogger,
}
