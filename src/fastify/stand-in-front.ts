import type { FastifyInstance } from 'fastify'
import type { Step } from './steps.js'

type Adapter = (context: FastifyInstance, args: unknown[], proceed: (args: unknown[]) => unknown) => unknown

/** Sends calls of one of the instance's public methods, also those on its child contexts, through `adapter`. */
export function standInFront(app: FastifyInstance, method: string, adapter: Adapter): void {
  const methods = app as unknown as Record<string, Step | undefined>
  const original = methods[method]
  if (typeof original !== 'function') return
  methods[method] = function (...args) {
    return adapter(this as FastifyInstance, args, (adapted) => original.apply(this, adapted))
  }
}
