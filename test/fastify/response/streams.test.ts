import { once } from 'node:events'
import { Readable } from 'node:stream'
import compress from '@fastify/compress'
import { injected } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { gate, turns } from '../../support/boot.js'
import { GET, pause, serve, Unit } from '../../support/http.js'

function webStream(unit, closing) {
  return new ReadableStream({
    start: (controller) => controller.enqueue(Buffer.from('data: 1\n\n')),
    cancel: async () => (await closing()) ?? unit.use('closed'),
  })
}

/** Streams that give one chunk, stay open, and take their time to close. */
const ENDLESS = {
  'a Node stream': (unit, closing) => {
    const stream = new Readable({
      read() {},
      destroy: (_error, done) => closing().then(() => done(unit.use('closed'))),
    })
    stream.push('data: 1\n\n')
    return stream
  },
  'a web stream': webStream,
  'a Response': (unit, closing) => new Response(webStream(unit, closing), { headers: { 'x-kept': 'yes' } }),
}

describe.each(Object.entries(ENDLESS))('the scope of %s ends only once it has closed', (_kind, make) => {
  const closesLast = async (handler, act, options = {}) => {
    const stop = pause()
    const server = await serve({
      routes: (app) =>
        app.get(
          '/',
          options,
          injected([Unit], (unit, _request, reply) => handler(make(unit, stop.wait), reply)),
        ),
    })
    await act(server)
    await stop.reached
    await turns()
    stop.resume()
    await server.ended()
    return server.events
  }
  const leaveMidway = async ({ send }) => {
    const client = await send(GET())
    await once(client.socket, 'data')
    await client.leave()
  }

  it.each([
    ['is returned', (stream) => stream],
    ['is sent by a handler that returns the reply', async (stream, reply) => reply.send(stream)],
    ['is sent by a handler that returns the reply at once', (stream, reply) => reply.send(stream)],
  ])('when it %s and the client leaves', async (_how, handler) => {
    expect(await closesLast(handler, leaveMidway)).toEqual(['closed', 'disposed'])
  })

  it('when the client left before it was sent', async () => {
    const stop = pause()
    const act = async ({ send }) => {
      const client = await send(GET())
      await stop.reached
      await client.leave()
      stop.resume()
    }
    expect(await closesLast(async (stream) => (await stop.wait()) ?? stream, act)).toEqual(['closed', 'disposed'])
  })

  it('when a hook sends something else', async () => {
    const events = await closesLast(
      (stream) => stream,
      ({ get }) => get(),
      { onSend: async () => 'cached' },
    )
    expect(events).toEqual(['closed', 'disposed'])
  })
})

describe('a stream’s scope', () => {
  async function* rows(unit, wait) {
    yield Buffer.from('a')
    await wait()
    unit.use('read')
    yield Buffer.from('b')
  }

  it.each([
    ['Node', (source) => Readable.from(source)],
    ['web', (source) => ReadableStream.from(source)],
    ['Response', (source) => new Response(ReadableStream.from(source), { status: 206 })],
  ])('lasts to the end of a %s stream', async (kind, wrap) => {
    const stop = pause()
    const { get, ended, events } = await serve({
      routes: (app) =>
        app.get(
          '/',
          injected([Unit], (unit) => wrap(rows(unit, stop.wait))),
        ),
    })
    const response = await get()
    await turns()
    stop.resume()
    expect([response.status, await response.text()]).toEqual([kind === 'Response' ? 206 : 200, 'ab'])
    expect((await ended()).aborted).toBe(false)
    expect(events).toEqual(['read', 'disposed'])
  })

  it.each(['a Node stream', 'a web stream'])('ends after HEAD of %s that never would', async (kind) => {
    const handler = injected([Unit], (unit) => ENDLESS[kind](unit, turns))
    const { get, ended, events } = await serve({ routes: (app) => app.get('/', handler) })
    await get('/', { method: 'HEAD' })
    await ended()
    expect(events).toEqual(['closed', 'disposed'])
  })

  it('ends with the stream’s own error, which is not the client’s doing', async () => {
    const [error, failed] = [new Error('disk'), gate()]
    const handler = injected([Unit], (unit) => Readable.from(rows(unit, () => failed)))
    const { get, ended } = await serve({ routes: (app) => app.get('/', handler) })
    const response = await get()
    failed.fail(error)
    await expect(response.text()).rejects.toThrow()
    expect(await ended()).toEqual({ committed: false, aborted: false, error })
  })

  it('lasts through compression', async () => {
    const { get, ended, events } = await serve({
      commit: (unit) => unit.use('commit'),
      routes: async (app) => {
        await app.register(compress, { threshold: 0 })
        app.get(
          '/',
          injected([Unit], (unit, _request, reply) => reply.type('text/plain').send(Readable.from(rows(unit, turns)))),
        )
      },
    })
    const response = await get('/', { headers: { 'accept-encoding': 'gzip' } })
    expect([response.headers.get('content-encoding'), await response.text()]).toEqual(['gzip', 'ab'])
    await ended()
    expect(events).toEqual(['commit', 'read', 'disposed'])
  })
})
