import { bind } from 'fastify-scopes'
import { expect, it } from 'vitest'
import { start } from '../../support/applications.js'
import { gate, turns } from '../../support/boot.js'

class Users {
  list = () => ['ada']
}

it('idle() waits for background work and disposers, and for a hook that has yet to open its scope', async () => {
  const [work, events] = [gate(), []]
  const onResponse = async (request) => (await work) ?? void request.scope.resolve(Users)
  const { app } = await start({
    binds: [
      bind(Users)
        .perRequest()
        .onDestroy(async () => (await turns()) ?? events.push('disposed')),
    ],
    setup: (app) => app.get('/', { onResponse }, () => 'ok'),
  })
  await app.inject('/')
  const idle = app.container.idle().then(() => events.push('idle'))
  await turns()
  work.open()
  await idle
  expect(events).toEqual(['disposed', 'idle'])
})
