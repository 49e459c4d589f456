import { once } from 'node:events'
import { Readable } from 'node:stream'
import { bind, injected, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { gate, turns } from '../../support/boot.js'
import { GET, pause } from '../../support/http.js'
import { refusing, serveLedger, Work } from '../../support/ledger.js'

describe('onRollback', () => {
  it.each([
    ['the handler throws', () => Promise.reject(new Error('no'))],
    ['it sends a 409', (_request, reply) => reply.code(409).send()],
    ['it returns the reply of a 409', async (_request, reply) => reply.code(409).send()],
    ['it streams a 409', (_request, reply) => reply.code(409).send(Readable.from(['no']))],
    ['the commit fails', (_request, _reply, work) => refusing(work) && 'ok'],
  ])('runs newest first, before the first byte, when %s', async (_when, handler) => {
    const Outer = token('Outer')
    const begun = []
    const undo = async ({ raw }) => (await turns()) ?? begun.push(raw.headersSent) + server.steps.push('outer')
    const server = await serveLedger({
      binds: [
        bind(Outer)
          .toFactory([Work], () => ({}))
          .perRequest()
          .onCommit(() => {})
          .onRollback(undo),
      ],
      routes: (app) =>
        app.get(
          '/',
          injected([Outer, Work], (outer, work, request, reply) =>
            handler(request, Object.assign(outer, reply) && reply, work),
          ),
        ),
    })
    await (await server.get()).text()
    await server.idle()
    // What has committed is not rolled back.
    const committed = server.logs.some(({ err }) => err?.message === 'disk full')
    expect([server.steps, begun]).toEqual(
      committed ? [['roll back', 'close'], []] : [['outer', 'roll back', 'close'], [false]],
    )
  })

  it('waits for code that goes on after its error, but not for a slow client', async () => {
    const [stop, rolledBack] = [pause(), gate()]
    const Lock = token('Lock')
    const { send, steps } = await serveLedger({
      binds: [
        bind(Lock)
          .toFactory([], () => 1)
          .perRequest()
          .onRollback(rolledBack.open),
      ],
      routes: (app) =>
        app.get(
          '/',
          injected(
            [Lock, Work],
            async (_lock, _work, _request, reply) => void reply.code(409).send(Buffer.alloc(64 << 20)) ?? stop.wait(),
          ),
        ),
    })
    const { socket } = await send(GET())
    await once(socket, 'readable')
    expect(steps).toEqual([])
    stop.resume()
    await rolledBack
    expect(steps).toEqual(['roll back'])
  })

  it('lets a pipelined request free what the one before it waits for', async () => {
    const freed = gate()
    const Lock = token('Lock')
    const { send } = await serveLedger({
      binds: [
        bind(Lock)
          .toFactory([], () => 1)
          .perRequest()
          .onRollback(freed.open),
      ],
      routes: (app) =>
        app
          .get('/waits', () => freed.then(() => 'ok'))
          .get(
            '/fails',
            injected([Lock], (_lock, _request, reply) => reply.code(409).send()),
          ),
    })
    const { socket } = await send(GET('/waits') + GET('/fails'))
    expect(String((await once(socket, 'data'))[0])).toContain('200 OK')
  })

  it('that fails is logged, and the error still goes out', async () => {
    const Faulty = token('Faulty')
    const { get, logs } = await serveLedger({
      binds: [
        bind(Faulty)
          .toFactory([], () => 1)
          .perRequest()
          .onRollback(() => Promise.reject(new Error('gone'))),
      ],
      routes: (app) =>
        app.get(
          '/',
          injected([Faulty], (_one, _request, reply) => reply.code(409).send()),
        ),
    })
    expect([(await get()).status, logs.map(({ service, err }) => [service, err.message])]).toEqual([
      409,
      [['Faulty', 'gone']],
    ])
  })
})
