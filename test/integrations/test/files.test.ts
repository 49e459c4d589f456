import { join } from 'node:path'
import statics from '@fastify/static'
import fsExtra from 'fs-extra'
import { describe, expect, it } from 'vitest'
import { turns } from '../../support/boot.js'
import { GET, pause, serve, unitOf } from '../../support/http.js'
import { serveLedger, workOf } from '../../support/ledger.js'

const root = import.meta.dirname

describe.each(['before', 'after'])('with @fastify/static registered %s the plugin', (when) => {
  const register = (app) => app.register(statics, { root, serve: false })

  it.each(['sendFile', 'download'])('a handler that works on after %s keeps its scope', async (method) => {
    const [handler, hook] = [pause(), pause()]
    const { app, send, ended, events } = await serve({
      before: (app) => when === 'before' && register(app),
      routes: async (app) => {
        if (when === 'after') await register(app)
        app.get('/', { onSend: () => hook.wait() }, async (request, reply) => {
          const unit = unitOf(request)
          reply[method]('files.test.ts')
          await handler.wait()
          unit.use('late')
          return reply
        })
      },
    })
    const client = await send(GET())
    await hook.reached
    await client.leave()
    hook.resume()
    await turns(50)
    handler.resume()
    await ended()
    await app.container.idle()
    expect(events).toEqual(['late', 'disposed'])
  })
})

it('nothing commits for a file stream of fs-extra whose file does not exist', async () => {
  const { get, steps, idle } = await serveLedger({
    routes: (app) => app.get('/', (request) => workOf(request) && fsExtra.createReadStream(join(root, 'absent'))),
  })
  const { code } = await (await get()).json()
  await idle()
  expect({ code, steps }).toEqual({ code: 'ENOENT', steps: ['roll back', 'close'] })
})
