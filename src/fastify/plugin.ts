import type { FastifyInstance, FastifyPluginAsync, FastifyRequest } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import { DEFAULT_CLOSE_TIMEOUT, RootContainer } from '../container/container.js'
import type { Container, ContainerOptions } from '../container/types.js'
import type { Module } from '../declare/module.js'
import { checkDuration, checkScopeOptions, SESSION } from '../declare/scope-kinds.js'
import { invalidOption } from '../errors/wiring.js'
import type { Scope } from '../scope/types.js'
import { Attachment } from './attachment.js'
import { instrument } from './instrument.js'
import { serve } from './serve.js'
import { closeWithApp } from './shutdown.js'
import { ATTACHMENT, LIFE } from './symbols.js'

declare module 'fastify' {
  interface FastifyInstance {
    /** Its singletons are made when the application gets ready. */
    readonly container: Container
  }
  interface FastifyRequest {
    /** Made on first use. It sees what the route's module sees. */
    readonly scope: Scope
  }
}

export interface ScopesOptions extends ContainerOptions {
  /** The root module. */
  readonly module?: Module | undefined
  /** A container from `createContainer`, in place of `module`. It closes with the application. */
  readonly container?: Container | undefined
  /** Milliseconds after its response at which a scope that is still held is disposed. Default: five minutes. */
  readonly abandonAfter?: number | undefined
}

const DEFAULT_ABANDON_AFTER = 300_000
const GRAPH_OPTIONS = ['module', 'settings', 'overrides', 'profiles', 'fallback', 'injectionPoints'] as const

function readyContainer(options: ScopesOptions): RootContainer {
  const { container, session } = options
  if (!(container instanceof RootContainer) || container.runtime.app !== undefined || !container.runtime.root.open) {
    throw invalidOption('The option container', 'an open one from createContainer() that serves no other application')
  }
  const late = GRAPH_OPTIONS.find((name) => options[name] !== undefined)
  if (late !== undefined) throw invalidOption(`With a ready container, ${late}`, 'given to createContainer()')
  if (session?.within !== undefined && session.within !== container.plan.within(SESSION)) {
    throw invalidOption('With a ready container, session.within', 'given to createContainer()')
  }
  checkScopeOptions(SESSION.name, true, session ?? {})
  container.runtime.keyed.pool(SESSION).options = { ...container.options.session, ...session }
  return container
}

async function plugin(app: FastifyInstance, options: ScopesOptions): Promise<void> {
  if (app.hasRequestDecorator('scope'))
    throw invalidOption('fastify-scopes', 'registered once, and alone own request.scope')
  checkDuration('abandonAfter', options.abandonAfter)
  checkDuration('closeTimeout', options.closeTimeout)
  const container =
    options.container === undefined ? new RootContainer(options.module as Module, options) : readyContainer(options)
  container.runtime.app = app
  container.runtime.logger = options.logger ?? container.options.logger ?? app.log

  const attachment = new Attachment(app, container, options.abandonAfter ?? DEFAULT_ABANDON_AFTER)
  app.decorate('container', container as Container)
  app.decorate(ATTACHMENT, attachment)
  app.decorateRequest(LIFE, null)
  app.decorateRequest('scope', {
    getter(this: FastifyRequest): Scope {
      return attachment.lifeOf(this).scope
    },
  })
  instrument(attachment)
  closeWithApp(attachment, options.closeTimeout ?? container.options.closeTimeout ?? DEFAULT_CLOSE_TIMEOUT)
  // Only now are all injected handlers known, so that one report can hold every fault before anything is made.
  app.addHook('onReady', async () => container.start(attachment.sessions.faults(app)))
  serve(app, container.plan.served, attachment)
}

/**
 * Attaches a container to the application and a scope to each request, and serves the module's routes.
 * @example await app.register(fastifyScopes, { module: shop })
 */
export const fastifyScopes: FastifyPluginAsync<ScopesOptions> = fastifyPlugin(plugin, {
  name: 'fastify-scopes',
  fastify: '5.x',
})
