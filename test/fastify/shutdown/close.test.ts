import dns from 'node:dns'
import { networkInterfaces } from 'node:os'
import { bind, injected, token } from 'fastify-scopes'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { gate, turns } from '../../support/boot.js'
import { GET, pause, serve, Unit, unitOf } from '../../support/http.js'

const Pool = token('Pool')
const Slow = token('Slow')

async function serveWithPool(routes, more = {}) {
  const server = await serve({
    routes,
    ...more,
    binds: [
      bind(Pool)
        .toValue({})
        .onDestroy(() => server.events.push('pool ended')),
      more.binds ?? [],
    ],
  })
  return server
}

describe.each([true, false, 'idle'])('app.close(), with forceCloseConnections %s,', (forceCloseConnections) => {
  const server = { forceCloseConnections }

  it('waits for a handler, its waitUntil work and its disposers before it ends singletons', async () => {
    const [handler, work, disposer] = [pause(), pause(), pause()]
    const { app, send, events } = await serveWithPool(
      (app) =>
        app.get(
          '/',
          injected([Slow], async (_slow, { scope }) => {
            await handler.wait()
            scope.waitUntil(work.wait())
            return 'ok'
          }),
        ),
      {
        server,
        binds: [
          bind(Slow)
            .toFactory([Unit], () => 1)
            .onDestroy(disposer.wait),
        ],
      },
    )
    await send(GET())
    await handler.reached
    const closed = app.close()
    for (const stop of [handler, work, disposer]) {
      await stop.reached
      await turns(20)
      expect(events).toEqual([])
      stop.resume()
    }
    await closed
    expect(events).toEqual(['disposed', 'pool ended'])
  })

  it('waits for a request that has yet to open its scope', async () => {
    const stop = pause()
    const handler = async (request) => (await stop.wait()) ?? unitOf(request).use('late') ?? 'ok'
    const { app, send, events } = await serveWithPool((app) => app.get('/', handler), { server })
    const client = await send(GET())
    await stop.reached
    await client.leave()
    const closed = app.close()
    await turns(20)
    stop.resume()
    await closed
    expect(events).toEqual(['late', 'disposed', 'pool ended'])
  })

  it('gives up after closeTimeout: it aborts the signal, disposes, and warns', async () => {
    const stop = pause()
    const { app, send, events, units, logs, ended } = await serveWithPool(
      (app) => app.get('/', injected([Unit], stop.wait)),
      {
        server,
        options: { closeTimeout: 50 },
      },
    )
    await send(GET())
    await stop.reached
    await app.close()
    expect(events).toEqual(['disposed', 'pool ended'])
    expect(units[0].signal.aborted).toBe(true)
    expect((await ended()).error.code).toBe('FST_SCOPES_ABORTED')
    expect(logs.map(({ msg }) => msg)).toEqual([expect.stringContaining('still running 50 ms after closing began')])
  })
})

describe('app.close()', () => {
  it('does not wait for ever on a disposer that hangs', async () => {
    const { app, get, events } = await serveWithPool(
      (app) =>
        app.get(
          '/',
          injected([Slow], () => 'ok'),
        ),
      {
        options: { closeTimeout: 10 },
        binds: [
          bind(Slow)
            .toFactory([], () => 1)
            .onDestroy(() => gate()),
        ],
      },
    )
    await get()
    await app.close()
    expect(events).toEqual(['pool ended'])
  })

  it('waits for a request on the second listener of a dual-stack localhost', async () => {
    // On a machine without IPv6, another IPv4 loopback address stands for it.
    const hasIPv6 = Object.values(networkInterfaces())
      .flat()
      .some(({ address }) => address === '::1')
    const second = hasIPv6 ? { address: '::1', family: 6 } : { address: '127.0.0.2', family: 4 }
    const { lookup } = dns
    const addresses = [{ address: '127.0.0.1', family: 4 }, second]
    const spy = vi.spyOn(dns, 'lookup').mockImplementation((name, ...rest) => {
      if (name !== 'localhost') return lookup(name, ...rest)
      return rest[0]?.all ? rest.at(-1)(null, addresses) : rest.at(-1)(null, '127.0.0.1', 4)
    })
    onTestFinished(() => spy.mockRestore())
    const stop = pause()
    const handler = injected([Unit], async (unit) => (await stop.wait()) ?? unit.use('late') ?? 'ok')
    const { app, port, events } = await serveWithPool((app) => app.get('/', handler), {
      host: 'localhost',
      server: { forceCloseConnections: false },
    })
    expect(app.addresses()).toHaveLength(2)
    const response = fetch(`http://${hasIPv6 ? '[::1]' : second.address}:${port}/`)
    await stop.reached
    const closed = app.close()
    await turns(20)
    stop.resume()
    await closed
    expect(await (await response).text()).toBe('ok')
    expect(events).toEqual(['late', 'disposed', 'pool ended'])
  })
})
