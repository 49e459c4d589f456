import { once } from 'node:events'
import { connect, constants } from 'node:http2'
import { Readable } from 'node:stream'
import { injected, SIGNAL } from 'fastify-scopes'
import { describe, expect, it, onTestFinished } from 'vitest'
import { gate, turns } from '../../support/boot.js'
import { pause, serve, Unit, unitOf } from '../../support/http.js'

describe('over HTTP/2', () => {
  async function open(routes, more = {}) {
    const server = await serve({ server: { http2: true, forceCloseConnections: false }, routes, ...more })
    const session = connect(server.url).on('error', () => {})
    onTestFinished(() => session.destroy())
    const request = (headers = {}) =>
      session
        .request({ ':path': '/', ...headers })
        .on('error', () => {})
        .resume()
    return { ...server, session, request }
  }

  it('a healthy request ends its scope and never aborts', async () => {
    const { request, ended, units } = await open((app) =>
      app.get(
        '/',
        injected([Unit], async () => 'ok'),
      ),
    )
    request()
    expect((await ended()).aborted).toBe(false)
    expect(units[0].signal.aborted).toBe(false)
  })

  it('a HEAD whose handler streams ends its scope', async () => {
    const handler = injected([Unit], (_unit, _request, reply) => reply.send(Readable.from(['a', 'b', 'c'])))
    const { request, ended } = await open((app) => app.all('/', handler), { commit: () => {} })
    request({ ':method': 'HEAD' })
    expect((await ended()).committed).toBe(true)
  })

  it.each([
    ['a value', 'ok'],
    ['nothing', undefined],
  ])('a reset stream’s scope outlasts a handler that returns %s, whose work commits', async (_what, result) => {
    const stop = pause()
    const handler = injected([Unit], async (unit) => (await stop.wait()) ?? unit.use('late') ?? result)
    const { request, ended, events, units } = await open((app) => app.get('/', handler), {
      commit: (unit) => unit.use('commit'),
    })
    const stream = request()
    await stop.reached
    stream.close(constants.NGHTTP2_CANCEL)
    await once(units[0].signal, 'abort')
    await turns()
    stop.resume()
    expect(await ended()).toMatchObject({ aborted: true, committed: true })
    expect(events).toEqual(['late', 'commit', 'disposed'])
  })

  it.each([
    ['a Node stream behind stored work', (rows) => Readable.from(rows), true],
    ['a web stream behind stored work', (rows) => ReadableStream.from(rows), true],
    ['a stream that has work of its own', (rows) => Readable.from(rows), false],
  ])('%s is reset with an error if it fails midway', async (_what, streamOf, isStored) => {
    const received = gate()
    async function* rows(request) {
      unitOf(request)
      yield Buffer.from('a')
      await received
      throw new Error('no')
    }
    const handler = (request) => {
      if (isStored) unitOf(request)
      return streamOf(rows(request))
    }
    const { request, ended } = await open((app) => app.get('/', handler), { commit: () => {} })
    const stream = request().once('data', () => received.open())
    await new Promise((resolve) => stream.on('close', resolve))
    expect({ code: stream.rstCode, committed: (await ended()).committed }).toEqual({
      code: constants.NGHTTP2_INTERNAL_ERROR,
      committed: isStored,
    })
  })

  it('a signal first resolved after a reset is aborted', async () => {
    const [stop, responded, seen] = [pause(), gate(), gate()]
    const handler = async (request) => (await stop.wait()) ?? seen.open(request.scope.resolve(SIGNAL).aborted)
    const { request } = await open((app) => app.get('/', { onResponse: async () => responded.open() }, handler))
    const stream = request()
    await stop.reached
    stream.close(constants.NGHTTP2_CANCEL)
    await responded
    stop.resume()
    expect(await seen).toBe(true)
  })

  it.each(['a hook', 'the upload'])('a reset during %s ends the scope', async (during) => {
    const stop = pause()
    const onRequest = async (request) => unitOf(request) && stop.wait()
    const { request, ended, units } = await open((app) => app.post('/', { onRequest }, () => 'ok'))
    const stream = request({ ':method': 'POST', 'content-type': 'application/json' })
    stream.write('{"a":')
    await stop.reached
    if (during === 'the upload') stop.resume()
    await turns()
    stream.destroy(new Error('gone'))
    await once(units[0].signal, 'abort')
    stop.resume()
    expect((await ended()).aborted).toBe(true)
  })
})
