import swagger from '@fastify/swagger'
import { defineModule, route } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { moduleOf } from '../support/boot.js'
import { served } from '../support/wiring.js'

function show(request) {
  if (request.query.fail) throw new Error('sold out')
  return String(request.body ?? request.who)
}
class Pages {
  show(request) {
    return show(request)
  }
}
const options = { schema: { querystring: { type: 'object', properties: {} } } }
const parser = (result) => (app) => app.addContentTypeParser('text/csv', { parseAs: 'string' }, async () => result)
const csv = { method: 'POST', url: '/x', body: 'a,b', headers: { 'content-type': 'text/csv' } }

describe.each([
  ['a controller', (setup) => ({ setup, routes: [route(['GET', 'POST'], '/x', Pages, 'show', options)] })],
  [
    'a route in a module’s setup',
    (setup) => ({
      async setup(app) {
        await setup?.(app)
        app.get('/x', options, show).post('/x', show)
      },
    }),
  ],
])('the setup of a test, for %s,', (_what, fields) => {
  const boot = (setup, ofModule?) =>
    served(moduleOf([], { imports: [defineModule({ name: 'pages', ...fields(ofModule) })] }), { setup, strict: '0.3' })
  const bodyOf = async (app, request: unknown = '/x') => (await (await app).inject(request)).body

  it.each([
    ['ready', (app) => app.ready()],
    ['listen', (app) => app.listen({ port: 0, host: '127.0.0.1' })],
    ['inject', async (app) => expect((await app.inject('/x')).statusCode).toBe(200)],
    ['hasRoute', (app) => expect(app.hasRoute({ method: 'GET', url: '/x' })).toBe(true)],
  ])('can call %s', async (_method, use) => {
    const app = boot((app) => use(app.setErrorHandler(async () => 'handled')))
    expect(await bodyOf(app, '/x?fail=1')).toBe('handled')
  })

  it('has its hooks run after the module’s', async () => {
    const naming = (who) => (app) => app.addHook('onRequest', async (request) => void Object.assign(request, { who }))
    expect(await bodyOf(boot(naming('test'), naming('module')))).toBe('test')
  })

  it.each([
    ['a parser', parser, csv],
    ['a request decorator', (who) => (app) => app.decorateRequest('who', who), '/x'],
    ['an error handler', (text) => (app) => app.setErrorHandler(async () => text), '/x?fail=1'],
    ['a validator', (text) => (app) => app.setValidatorCompiler(() => () => ({ error: new Error(text) })), '/x'],
  ])('adds %s, unless the module has its own', async (_what, add, request) => {
    expect(
      await bodyOf(
        boot(add('by test'), (app) => app.decorateRequest('other', 1)),
        request,
      ),
    ).toContain('by test')
    expect(await bodyOf(boot(add('by test'), add('by module')), request)).toContain('by module')
  })

  it('shows the routes to a plugin that it has not awaited', async () => {
    const app = await boot((app) => void app.register(swagger))
    expect(Object.keys(app.swagger().paths)).toEqual(['/x'])
  })
})

it('a test’s setup does not bring a route under a module’s later onRoute hook', async () => {
  const seen = []
  const setup = (app) =>
    app
      .post('/early', show)
      .addHook('onRoute', ({ url }) => seen.push(url))
      .post('/late', show)
  await served(moduleOf([], { setup }), { setup() {} })
  expect(seen).toEqual(['/late'])
})
