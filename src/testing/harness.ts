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

export interface TestAppOptions extends Omit<ScopesOptions, 'module' | 'container'> {
  /** Options for `Fastify()`. */
  readonly fastify?: FastifyServerOptions | undefined
  /** Adds plugins, hooks and routes. It runs after the plugin has loaded and before the modules are served, so what it adds applies to them. */
  readonly setup?: ((app: FastifyInstance) => unknown) | undefined
}

/** A container for a test. Unlike `createContainer`, it reads no setting from the environment unless told to. */
export function createTestContainer(module: Module, options: ContainerOptions = {}): Promise<Container> {
  return createContainer(module, withTestDefaults(options))
}

/**
 * A ready application that serves `module`, for `app.inject()` or `app.listen()`. Close it when done.
 * @example const app = await createTestApp(shop, { overrides: [bind(Mailer).toValue(outbox)] })
 */
export async function createTestApp(module: Module, options: TestAppOptions = {}): Promise<FastifyInstance> {
  const { fastify, setup, ...rest } = options
  const app = Fastify(fastify)
  try {
    const servesLater = setup !== undefined && (rest.serve ?? true) === true
    await app.register(fastifyScopes, { ...withTestDefaults(rest), module, ...(servesLater && { serve: false }) })
    await setup?.(app)
    if (servesLater) app.register(scopesRoutes)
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
 * Rejects if a request, job or nested scope is still open after `timeout` milliseconds. It waits because a scope ends
 * just after its response. Sessions and tenants, which are meant to stay, do not count.
 */
export async function assertNoOpenScopes(target: FastifyInstance | Container, timeout = 1000): Promise<void> {
  const { root } = (('container' in target ? target.container : target) as RootContainer).runtime
  const open = (): string[] =>
    [...reachable(root.children, (scope) => scope.children)].filter((scope) => scope.unit !== undefined).map(kindOf)
  if (await new Deadline(timeout).until(() => open().length === 0)) return
  const kinds = open()
  throw stillOpen([...new Set(kinds)].map((kind) => `${kinds.filter((one) => one === kind).length} ${kind}`).join(', '))
}
