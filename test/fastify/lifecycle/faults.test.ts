import { bind, injected, injectedHook, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { texts } from '../../support/applications.js'
import { codeOf } from '../../support/boot.js'
import { serve, Unit, unitOf } from '../../support/http.js'

const Name = token('Name')

describe('a fault at run time', () => {
  it.each([
    ['request.scope', unitOf],
    ['injected', injected([Unit], () => 'ok')],
  ])('is a clear error for %s in a route that is older than the plugin', async (_what, handler) => {
    const { get } = await serve({
      before: async (app) =>
        app
          .get('/', handler)
          .get('/plain', () => 'ok')
          .register(async (child) => child.get('/child', handler)),
    })
    for (const path of ['/', '/child']) {
      const body = await (await get(path)).json()
      expect([codeOf(body), body.message]).toEqual(['UNTRACKED_ROUTE', expect.stringContaining('await app.register')])
    }
    expect(await texts(get, '/plain')).toEqual(['ok'])
  })

  it.each([
    ['the default error handler', undefined],
    ['one that repeats the message', (error) => ({ message: error.message })],
  ])('is logged in production, and its text kept from the client by %s', async (_which, errorHandler) => {
    const routes = (app) => {
      app.get(
        '/',
        { errorHandler },
        injected([Name], () => 'ok'),
      )
      app.get('/late', { errorHandler, onSend: injectedHook([Name], () => {}) }, () => 'ok')
    }
    const binds = [bind(Name).supplied()]
    const production = await serve({ binds, routes, options: { settings: { NODE_ENV: 'production\r' } } })
    for (const text of await texts(production.get, '/', '/late')) expect(text).not.toContain('Name')
    expect(production.logs[0].err.message).toContain('Name has not been supplied')
    expect((await texts((await serve({ binds, routes })).get, '/'))[0]).toContain('Name has not been supplied')
  })
})
