import type { FastifyInstance, FastifyPluginAsync, FastifyRequest } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import { checkOptions, RootContainer } from '../container/container.js'
import type { Container, ContainerOptions } from '../container/types.js'
import type { Dependency } from '../declare/dependencies.js'
import type { Module } from '../declare/module.js'
import { checkDuration, checkSessionOptions, SESSION } from '../declare/scope-kinds.js'
import { messageOf } from '../errors/scopes-error.js'
import { invalidOption, neverServed } from '../errors/wiring.js'
import { GRAPH_OPTIONS, unknownOptions } from '../graph/options.js'
import type { Scope } from '../scope/scope.js'
import { Instrumenter } from './instrumentation/instrument.js'
import { contextOf } from './instrumentation/request-contexts.js'
import { PluginState } from './lifecycle/plugin-state.js'
import { REQUEST_CONTEXT } from './lifecycle/request-context.js'
import { bootStep } from './routes/boot-step.js'
import { Coverage } from './routes/coverage.js'
import { injectedHandler } from './routes/invoke.js'
import { serve } from './routes/serve.js'
import { closeWithApp } from './shutdown.js'

declare module 'fastify' {
  interface FastifyInstance {
    /**
     * The application's container, for singletons and for jobs outside a request. Its singletons are made when the
     * application gets ready, and disposed when it closes. Resolving a request's service from it throws.
     * @example await app.container.runInScope((scope) => scope.resolve(Report).send())
     */
    readonly container: Container
  }
  interface FastifyRequest {
    /**
     * The request's scope, which is opened on first use and sees what the route's module sees. Its work commits before
     * a response below 400, and rolls back after a throw or an error response. Either way, its services are disposed
     * once the response and all the request's code have finished.
     * @example
     * app.post('/orders', async (request) => {
     *   const order = await request.scope.resolve(Orders).place(input)
     *   request.scope.afterCommit(() => mailer.send('Your order is placed.'))
     *   return order
     * })
     */
    readonly scope: Scope
  }
}

/** The options of the plugin. */
export interface ScopesOptions extends ContainerOptions {
  /** The root module. */
  readonly module?: Module | undefined
  /** A container from `createContainer`, in place of `module`. It closes with the application. */
  readonly container?: Container | undefined
  /** Goes before the routes of the modules. */
  readonly prefix?: string | undefined
  /** With `false`, the modules are served where you register {@link scopesRoutes}, and not at once. */
  readonly serve?: boolean | undefined
  /** Milliseconds after its response at which a scope that is still held is disposed. Default: five minutes. */
  readonly abandonAfter?: number | undefined
}

const DEFAULT_ABANDON_AFTER = 300_000
/** The last two are Fastify's own, for any plugin. */
const PLUGIN_OPTIONS = ['module', 'container', 'prefix', 'serve', 'abandonAfter', 'logLevel', 'logSerializers']

/** On the instance: serves the modules in a context, once. */
const SERVE = Symbol('fastify-scopes.serve')

interface Serving {
  [SERVE]?: (context: FastifyInstance) => void
}

function readyContainer(options: ScopesOptions): RootContainer {
  const { container, session } = options
  if (!(container instanceof RootContainer) || container.runtime.app !== undefined || !container.runtime.root.open) {
    const expected = 'an open one from createContainer() that serves no other application'
    throw invalidOption('The option container', expected, container)
  }
  const late = (['module', ...GRAPH_OPTIONS] as const).find((name) => options[name] !== undefined)
  if (late !== undefined) throw invalidOption(`With a ready container, ${late}`, 'given to createContainer()')
  if (session?.within !== undefined && session.within !== container.plan.within(SESSION)) {
    throw invalidOption('With a ready container, session.within', 'given to createContainer()')
  }
  checkOptions(options)
  checkSessionOptions(session ?? {})
  container.runtime.keyed.pool(SESSION).options = { ...container.options.session, ...session }
  const given = Object.entries(options).filter(([, value]) => value !== undefined)
  container.options = { ...container.options, ...Object.fromEntries(given) }
  return container
}

async function plugin(app: FastifyInstance, options: ScopesOptions): Promise<void> {
  if (app.hasRequestDecorator('scope'))
    throw invalidOption('fastify-scopes', 'registered once, and alone own request.scope')
  checkDuration('abandonAfter', options.abandonAfter)
  if (typeof (options.prefix ?? '') !== 'string') throw invalidOption('prefix', 'a string')
  if (typeof (options.serve ?? true) !== 'boolean') throw invalidOption('serve', 'true or false')
  const container =
    options.container === undefined ? new RootContainer(options.module as Module, options) : readyContainer(options)
  const { plan, runtime } = container
  runtime.app = app
  runtime.logger = container.options.logger ?? app.log
  plan.warn(unknownOptions(options, PLUGIN_OPTIONS))
  plan.routes.clear()

  const pluginState = new PluginState(app, container, options.abandonAfter ?? DEFAULT_ABANDON_AFTER)
  const instrumenter = new Instrumenter(pluginState, (handler, deps) =>
    injectedHandler(deps as Dependency[], handler, 2),
  )
  let isServed = false
  const serveIn = (context: FastifyInstance): void => {
    if (isServed) throw invalidOption('scopesRoutes', 'registered once, and with the option serve: false')
    isServed = true
    serve(context, plan.layout.root, container, options.prefix)
  }
  app.decorate('container', container as Container)
  app.decorate(SERVE, serveIn)
  app.decorateRequest(REQUEST_CONTEXT, null)
  app.decorateRequest('scope', {
    getter(this: FastifyRequest): Scope {
      return contextOf(this, undefined)?.scope as Scope
    },
  })
  // The instrumenter must stand outermost, where it sees hooks before a tracing tool has wrapped them.
  const coverage = new Coverage(app)
  instrumenter.install(app)
  closeWithApp(pluginState)
  // Only now are all injected handlers known, so that one report can hold every fault before anything is made.
  app.addHook('onReady', async function fastifyScopes() {
    await bootStep(app, container, 'the container', () => {
      instrumenter.listContextHooks()
      plan.warn(coverage.warnings())
      return container.start([...pluginState.sessions.faults(app), ...(isServed ? [] : [neverServed()])])
    }).catch((error: unknown) => {
      // fastify-cli logs a failed boot as an error, which its default level hides.
      if (app.log.level === 'fatal') app.log.fatal(messageOf(error))
      throw error
    })
  })
  if (options.serve !== false) serveIn(app)
}

/**
 * The Fastify plugin. It gives the application a container and each request a scope, and serves the modules' routes.
 * Await it before you add routes of your own. It is also the default export.
 *
 * The wiring is checked, and the singletons are made, when the application gets ready. So it is `app.ready()` or
 * `app.listen()` that rejects, with one report of all mistakes. With `strict: '0.3'`, warnings count as mistakes.
 * @example
 * const app = Fastify()
 * await app.register(fastifyScopes, { module: shop, strict: '0.3' })
 * await app.listen({ port: 3000 })
 */
export const fastifyScopes: FastifyPluginAsync<ScopesOptions> = fastifyPlugin(plugin, {
  name: 'fastify-scopes',
  fastify: '5.x || >=6.0.0-alpha.0 <7',
})

/**
 * Serves the modules later than the plugin is registered, so that what is added in between applies to their routes. It
 * goes with the option `serve: false`, and boot fails if there is one without the other.
 * @example
 * await app.register(fastifyScopes, { module: shop, serve: false })
 * await app.register(swagger)
 * await app.register(scopesRoutes)
 */
export const scopesRoutes: FastifyPluginAsync = async (context) => {
  const serveIn = (context as Serving)[SERVE]
  if (serveIn === undefined) throw invalidOption('scopesRoutes', 'registered after fastifyScopes, and in its context')
  serveIn(context)
}
