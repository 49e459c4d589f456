import { bind, defineModule, injected, injectedHook, route, routeModule, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { texts } from '../../support/applications.js'
import { serve } from '../../support/http.js'

const Name = token('Name')

describe('a module with routes', () => {
  class Show {
    static inject = [Name]
    constructor(readonly name) {}
    show(request) {
      return [this.name, request.scope.resolve(Name), ...Object.values(request.params), ...(request.trail ?? [])].join(
        ' ',
      )
    }
  }
  const mark = (name) => (app) =>
    app.addHook('onRequest', async (request) =>
      Object.assign(request, { trail: [...(request.trail ?? []), `<${name}>`] }),
    )
  const showing = (name, more = {}) =>
    defineModule({
      name,
      binds: [bind(Name).toValue(name)],
      setup: mark(name),
      ...more,
      routes: [route('GET', `/${name}`, Show, 'show'), ...(more.routes ?? [])],
    })

  it('is served where it is imported or mounted, sees its own bindings, and has its own context', async () => {
    const shared = showing('shared')
    const mounted = showing('mounted', {
      imports: [shared, showing('helper')],
      routes: [routeModule('/deep', showing('inner'))],
    })
    const { get } = await serve({
      binds: [bind(Name).toValue('root')],
      module: {
        imports: [showing('one', { imports: [shared] })],
        routes: [routeModule('/t/:key', mounted), routeModule('/again', mounted)],
        setup: mark('root'),
      },
      routes: (app) =>
        app.get(
          '/plain',
          injected([Name], (name, request) => `${name} ${request.trail}`),
        ),
    })
    expect(
      await texts(get, '/one', '/shared', '/t/k/mounted', '/again/mounted', '/t/k/helper', '/t/k/deep/inner', '/plain'),
    ).toEqual([
      'one one <root> <one>',
      'shared shared <root> <shared>',
      'mounted mounted k <root> <mounted>',
      'mounted mounted <root> <mounted>',
      'helper helper k <root> <mounted> <helper>',
      'inner inner k <root> <mounted> <inner>',
      'root undefined',
    ])
    expect((await get('/t/k/shared')).status).toBe(404)
  })

  it('has its own error handler, not-found handler and injected routes', async () => {
    const setup = (app) => {
      app.setErrorHandler((_error, request, reply) => reply.code(418).send(request.scope.resolve(Name)))
      app.setNotFoundHandler(injected([Name], (name) => `${name} has none`))
      app.get('/fail', () => Promise.reject(new Error('no')))
      app.register(async (child) =>
        child.get(
          '/child',
          injected([Name], (name) => name),
        ),
      )
    }
    const { get } = await serve({ module: { routes: [routeModule('/m', showing('m', { setup }))] } })
    expect(await texts(get, '/m/fail', '/m/absent', '/m/child')).toEqual(['m', 'm has none', 'm'])
    expect((await get('/absent')).status).toBe(404)
  })

  it('leaves a hook from outside it with the sight of where that was added', async () => {
    const { get } = await serve({
      binds: [bind(Name).toValue('root')],
      module: { imports: [showing('m')] },
      routes: (app) =>
        app.addHook(
          'onSend',
          injectedHook([Name], (name, _request, _reply, payload) => `${payload}, says ${name}`),
        ),
    })
    expect(await texts(get, '/m')).toEqual(['m m <m>, says root'])
  })
})
