import { once } from 'node:events'
import { expect, it } from 'vitest'
import { turns } from '../../support/boot.js'
import { GET, pause, serve } from '../../support/http.js'

it('closing lets go of the connection of a request that used no scope', async () => {
  const stop = pause()
  const { app, send } = await serve({
    server: { forceCloseConnections: false },
    options: { closeTimeout: 60_000 },
    routes: (app) => app.get('/', async () => (await stop.wait()) ?? 'ok'),
  })
  const { socket } = await send(GET())
  await stop.reached
  const closed = app.close()
  await turns()
  stop.resume()
  expect(String((await once(socket, 'data'))[0])).toContain('Connection: keep-alive')
  await closed
})
