// Prints what one container does about wiring mistakes, and with a request's service at each ending, on real sockets.
import { once } from 'node:events'
import { connect } from 'node:net'
import { setTimeout as delay } from 'node:timers/promises'
import Fastify from 'fastify'

const [TIMEOUT, SLOW, PATIENCE] = [100, 300, 1000]
const services = []
const logged = []
const logger = { log() {}, warn() {}, error: (error) => logged.push(String(error)) }

class Service {
  disposed = false
  constructor() {
    services.push(this)
  }
  dispose() {
    this.disposed = true
  }
  async work({ url }) {
    if (url !== '/fast') await delay(SLOW)
    this.wasDisposedInUse = this.disposed
    return 'done'
  }
}

/** Each gives an application whose one route uses a `Service`, which needs the unbound names in `missing`. */
const WIRINGS = {
  async 'fastify-scopes'(options, missing) {
    const { bind, defineModule, fastifyScopes, injected, token } = await import('fastify-scopes')
    const service = bind(Service)
      .toSelf(missing.map((name) => token(name)))
      .perRequest()
      .onDestroy((one) => one.dispose())
    const app = await Fastify(options).register(fastifyScopes, {
      module: defineModule({ name: 'app', binds: [service] }),
    })
    return app.get(
      '/*',
      injected([Service], (one, request) => one.work(request)),
    )
  },

  async awilix(options, missing) {
    const { asFunction, createContainer } = await import('awilix')
    const service = asFunction((cradle) => new Service(...missing.map((name) => cradle[name])))
    const container = createContainer({ strict: true }).register({
      service: service.scoped().disposer((one) => one.dispose()),
    })
    const app = await Fastify(options).register((await import('@fastify/awilix')).fastifyAwilixPlugin, { container })
    return app.get('/*', (request) => request.diScope.resolve('service').work(request))
  },

  async nestjs(options, missing) {
    const { Controller, Get, Inject, Injectable, Module, Req, Scope } = await import('@nestjs/common')
    const { NestFactory } = await import('@nestjs/core')
    const { FastifyAdapter } = await import('@nestjs/platform-fastify')
    class Root {}
    class Routes {
      constructor(service) {
        this.service = service
      }
      serve(request) {
        return this.service.work(request)
      }
    }
    Service.prototype.onModuleDestroy = Service.prototype.dispose
    Inject(Service)(Routes, undefined, 0)
    Req()(Routes.prototype, 'serve', 0)
    Get('*')(Routes.prototype, 'serve', Object.getOwnPropertyDescriptor(Routes.prototype, 'serve'))
    Controller()(Routes)
    for (const [index, name] of missing.entries()) Inject(name)(Service, undefined, index)
    Injectable({ scope: Scope.REQUEST })(Service)
    Module({ controllers: [Routes], providers: [Service] })(Root)
    const app = await NestFactory.create(Root, new FastifyAdapter(options), { logger, abortOnError: false })
    return (await app.init()).getHttpAdapter().getInstance()
  },
}

const wire = WIRINGS[process.argv[2]]

async function mistakes() {
  const missing = ['alpha', 'beta']
  // NestJS lists every argument of the constructor, and then names the one that it could not resolve.
  const count = (text) => missing.filter((name) => text.replace(/\(.*?\)/g, '').includes(name)).length
  try {
    const app = await wire({}, missing)
    await app.ready()
    return `the first request reports ${count((await app.inject('/fast')).body + logged.join())}`
  } catch (error) {
    return `boot reports ${count(error.message)}`
  }
}

async function ending(options, path, leaves) {
  const app = await wire(options, [])
  await app.listen({ port: 0, host: '127.0.0.1' })
  const socket = connect(app.server.address().port, '127.0.0.1').resume()
  socket.write(`GET ${path} HTTP/1.1\r\nhost: bench\r\n\r\n`)
  await once(app.server, 'request')
  if (leaves) await delay(TIMEOUT).then(() => socket.destroy())
  await delay(PATIENCE)
  const [{ disposed, wasDisposedInUse }] = services.splice(0)
  return wasDisposedInUse ? 'disposed while in use' : disposed ? 'disposed after use' : 'not disposed'
}

const results = [
  await ending({}, '/fast', false),
  await ending({}, '/slow', true),
  await ending({ handlerTimeout: TIMEOUT }, '/slow', false),
  await mistakes(),
]
process.stdout.write(JSON.stringify(results), () => process.exit())
