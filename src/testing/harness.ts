import Fastify, { type FastifyInstance, type FastifyServerOptions } from 'fastify'
import type { RootContainer } from '../container/container.js'
import { createContainer } from '../container/container.js'
import { Deadline } from '../container/deadline.js'
import type { Container, ContainerOptions } from '../container/types.js'
import type { Module } from '../declare/module.js'
import { stillOpen } from '../errors/running.js'
import { fastifyScopes, type ScopesOptions, scopesRoutes } from '../fastify/plugin.js'
import { kindOf } from '../scope/diagnostics.js'
import { reachable } from '../util/collections.js'
import { holdModuleRoutes } from './held-routes.js'

/** The options of `createTestApp`. */
export interface TestAppOptions extends Omit<ScopesOptions, 'module' | 'container'> {
  /** Options for `Fastify()`. */
  readonly fastify?: FastifyServerOptions | undefined
  /** Adds plugins, hooks and routes. It runs after the `setup` of each module, and what it adds applies to their routes too. */
  readonly setup?: ((app: FastifyInstance) => unknown) | undefined
}

/**
 * Makes a container for a test. Unlike `createContainer`, it reads no setting from the environment, and has the profile
 * `test`. It rejects with the boot report, also if an override matches nothing.
 * @example await using container = await createTestContainer(shop, { overrides: [bind(Mailer).toClass(Outbox)] })
 */
export function createTestContainer(module: Module, options: ContainerOptions = {}): Promise<Container> {
  return createContainer(module, withTestDefaults(options))
}

/**
 * Makes a ready application that serves `module`, for `app.inject()` or `app.listen()`. Close it when done. It reads no
 * setting from the environment, and has the profile `test`. If the boot fails, as for an override that matches nothing,
 * it closes the application and rejects with that error.
 * @example
 * await using app = await createTestApp(shop, { overrides: [bind(Mailer).toClass(Outbox)] })
 * const response = await app.inject('/orders')
 */
export async function createTestApp(module: Module, options: TestAppOptions = {}): Promise<FastifyInstance> {
  const { fastify, setup, ...rest } = options
  const app = Fastify(fastify)
  try {
    const servesLater = setup !== undefined && (rest.serve ?? true) === true
    await app.register(fastifyScopes, { ...withTestDefaults(rest), module, ...(servesLater && { serve: false }) })
    if (servesLater) {
      holdModuleRoutes(app)
      await app.register(scopesRoutes)
    }
    await setup?.(app)
    await app.ready()
  } catch (error) {
    await app.close().catch(() => {})
    throw error
  }
  return app
}

function withTestDefaults<Options extends ContainerOptions>(options: Options): Options {
  return { ...options, settings: options.settings ?? {}, profiles: options.profiles ?? ['test'] }
}

/**
 * Fulfils once no request, job or nested scope is open, and rejects with `FST_SCOPES_STILL_OPEN` if one still is after
 * `timeout` milliseconds, by default 1,000. Sessions and tenants, which are meant to stay, do not count.
 * @example
 * await app.inject('/orders')
 * await assertNoOpenScopes(app)
 */
export async function assertNoOpenScopes(target: FastifyInstance | Container, timeout = 1000): Promise<void> {
  const { root } = (('container' in target ? target.container : target) as RootContainer).runtime
  const open = (): string[] =>
    [...reachable(root.children, (scope) => scope.children)].filter((scope) => scope.unit !== undefined).map(kindOf)
  if (await new Deadline(timeout).until(() => open().length === 0)) return
  const kinds = open()
  throw stillOpen([...new Set(kinds)].map((kind) => `${kinds.filter((one) => one === kind).length} ${kind}`).join(', '))
}
