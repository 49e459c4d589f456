import type { FastifyInstance } from 'fastify'
import type { RootContainer } from '../../container/container.js'
import { bootTimeout } from '../../errors/wiring.js'

/** How much sooner than Fastify's this timer runs out. Fastify tells no plugin of its own, and names no service. */
const HEAD_START = 20

/** Runs a step of the boot. If it fails or outlasts `pluginTimeout`, the container undoes what it has started. */
export function bootStep(
  app: FastifyInstance,
  container: RootContainer,
  name: string,
  step: () => unknown,
): Promise<void> {
  const limit = app.initialConfig.pluginTimeout ?? 0
  return new Promise((resolve, reject) => {
    let failure: { readonly error: unknown } | undefined
    const timeOut = (): void => {
      const { waitingFor, bootFailure = failure ?? container.compiler.singletons.failure } = container
      reject(bootFailure ? bootFailure.error : bootTimeout(waitingFor.length > 0 ? waitingFor : [name], limit))
      void container.undoBoot()
    }
    const timer = limit > 0 ? setTimeout(timeOut, limit - Math.min(HEAD_START, limit / 10)) : undefined
    const run = async (): Promise<void> => {
      try {
        await step()
      } catch (error) {
        failure = { error }
        await container.undoBoot()
        throw error
      }
    }
    run()
      .finally(() => clearTimeout(timer))
      .then(resolve, reject)
  })
}
