import { SIGNAL } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { serveHandler } from '../../support/answers.js'
import { turns } from '../../support/boot.js'
import { GET, pause, Unit, unitOf } from '../../support/http.js'
import { refusing, Work } from '../../support/ledger.js'

describe('a unit of work', () => {
  it('has its own services, commits before it settles, and fails alone', async () => {
    const { get, stored, idle } = await serveHandler(async ({ scope }) => {
      const write = (row, finish = () => {}) => scope.runInScope((unit) => finish(unit, unit.resolve(Work).write(row)))
      await write('first')
      const early = [...stored]
      const failures = [
        await write('thrown', () => Promise.reject(new Error('no'))).catch(({ message }) => message),
        await write('failed', (unit) => unit.fail() ?? 'result'),
        await write('refused', (_unit, work) => refusing(work)).catch(({ message }) => message),
      ]
      scope.resolve(Work).write('own')
      return [early, failures]
    })
    expect(await (await get()).json()).toEqual([['first'], ['no', 'result', 'disk full']])
    await idle()
    expect(stored).toEqual(['first', 'own'])
  })

  it('holds the request open, shares its signal, and commits after the client has left', async () => {
    const stop = pause()
    const { send, stored, events, idle } = await serveHandler((request) => {
      const signal = unitOf(request).signal
      void request.scope.runInScope(
        async (unit) =>
          (await stop.wait()) ??
          unit.resolve(Work).write([unit.resolve(SIGNAL) === signal, unit.resolve(Unit) === unitOf(request)]),
      )
      return 'ok'
    })
    const client = await send(GET())
    await stop.reached
    await client.leave()
    await turns()
    expect(events).toEqual([])
    stop.resume()
    await idle()
    expect(stored).toEqual([[true, false]])
  })

  it('does not wait for its afterCommit', async () => {
    const stop = pause()
    const { get, idle, steps } = await serveHandler(({ scope }) =>
      scope.runInScope((unit) => unit.resolve(Work) && (unit.afterCommit(stop.wait) ?? 'ok')),
    )
    expect([await (await get()).text(), steps]).toEqual(['ok', ['commit']])
    stop.resume()
    await idle()
    expect(steps).toEqual(['commit', 'close'])
  })
})
