import { bind, defineModule, injectedErrorHandler, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { start } from '../../support/applications.js'

describe('an error handler', () => {
  const [Alerts, Private] = [token('Alerts'), token('Private')]
  const failing = defineModule({
    name: 'failing',
    binds: [bind(Private).toValue('private')],
    setup: (app) => app.get('/', () => JSON.parse('{')),
  })
  const startWith = (handler) =>
    start({
      imports: [failing],
      binds: [
        bind(Alerts)
          .toAsyncFactory([], async () => 'alerts')
          .perRequest(),
      ],
      setup: (app) => app.setErrorHandler(handler),
    })

  it('that is injected gets the services of the root, whichever module has failed', async () => {
    const { json } = await startWith(
      injectedErrorHandler(
        [Alerts],
        (alerts, error, _request, reply) => void reply.code(418).send([alerts, error.name]),
      ),
    )
    expect(await json('/')).toEqual(['alerts', 'SyntaxError'])
  })

  it('that is plain can resolve those, and still those of the route', async () => {
    const { json } = await startWith(async (_error, { scope }) => [
      await scope.resolveAsync(Alerts),
      scope.resolve(Private),
    ])
    expect(await json('/')).toEqual(['alerts', 'private'])
  })

  it('is checked at boot, on a context or a route', async () => {
    const handler = () => injectedErrorHandler([Private], () => {})
    await expect(startWith(handler())).rejects.toThrow('Private (argument 1 of an error handler)')
    await expect(start({ setup: (app) => app.get('/', { errorHandler: handler() }, () => {}) })).rejects.toThrow(
      'Nothing binds Private',
    )
  })
})
