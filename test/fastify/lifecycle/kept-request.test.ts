import { describe, expect, it } from 'vitest'
import { collectGarbage } from '../../support/boot.js'
import { serve, unitOf } from '../../support/http.js'

describe('a request that is kept after its end', () => {
  async function answer(status, commit) {
    const kept = {}
    const { get, ended } = await serve({
      commit,
      routes: (app) => {
        app.addHook('onSend', (_request, _reply, payload, done) => void setImmediate(done, null, payload))
        app.get('/', async (request, reply) => {
          Object.assign(kept, { request, reply: new WeakRef(reply) })
          unitOf(request)
          reply.code(status)
          return 'ok'
        })
      },
    })
    await (await get()).text()
    await ended()
    return kept
  }

  it.each([
    ['nothing', undefined],
    ['its work', async () => {}],
  ])('lets go of its reply once it has committed %s', async (_what, commit) => {
    const { request, reply } = await answer(200, commit)
    await collectGarbage()
    const isKept = reply.deref() !== undefined
    expect({ isKept, status: request.scope.status }).toEqual({ isKept: false, status: 'succeeded' })
  })

  it('still tells of an error response', async () => {
    const { request } = await answer(409, undefined)
    expect(request.scope.status).toBe('failed')
  })
})
