import { createReadStream } from 'node:fs'
import { Readable } from 'node:stream'
import Fastify from 'fastify'
import { describe, expect, it } from 'vitest'
import { HOOKS, HTTP2, overHttp2, serveHandler, writing } from '../../support/answers.js'
import { gate } from '../../support/boot.js'
import { pause } from '../../support/http.js'

describe.each(HOOKS)('with %s, nothing commits for', (_hook, options) => {
  const used = () => {
    const response = new Response('used')
    return response.text().then(() => response)
  }
  it.each([
    ['a header value that Node refuses', (reply) => reply.header('x-name', '订单').send('ok')],
    ['a header name that Node refuses', (reply) => reply.header('x name', 'a').send('ok')],
    ['a line break in one of several cookies', (reply) => reply.header('set-cookie', ['a=1', 'b=\n']).send('ok')],
    ['a redirect to a URL that is not encoded', (reply) => reply.redirect('/订单')],
    [
      'a status message that Node refuses',
      (reply) => Object.assign(reply.raw, { statusMessage: '好' }) && reply.send('ok'),
    ],
    ['such a header on a stream', (reply) => reply.header('x-name', '订单').send(Readable.from('ok'))],
    ['an object under a content type that has no serialiser', (reply) => reply.type('text/csv') && { a: 1 }],
    ['a Response that has been read', used],
    ['a web stream that is locked', locked],
    ['a stream that is destroyed', () => Readable.from('ok').destroy()],
    ['a file that does not exist', () => createReadStream(new URL('absent', import.meta.url))],
  ])('%s', async (_what, answer) => {
    const { get, idle, steps } = await serveHandler(
      writing(async (_request, reply) => answer(reply)),
      options,
    )
    expect((await get('/', { redirect: 'manual' })).status).toBe(500)
    await idle()
    expect(steps).toEqual(['roll back', 'close'])
  })

  function locked() {
    const stream = new ReadableStream()
    stream.getReader()
    return stream
  }

  it.each([
    ['keep-alive', '1'],
    ['location', ['/a', '/b']],
  ])('the header %s, which HTTP/2 refuses', async (name, value) => {
    const server = await serveHandler(
      writing((_request, reply) => reply.header(name, value).send('ok')),
      options,
      HTTP2,
    )
    expect([(await overHttp2(server).headers)[':status'], server.stored]).toEqual([500, []])
  })
})

describe.each(HOOKS)('with %s, once the commit has started', (_hook, options) => {
  const BODIES = [
    ['text', () => 'stored'],
    ['a stream', () => Readable.from(['stored'])],
  ]
  it.each(BODIES)('%s cannot be changed or replaced', async (_kind, body) => {
    const [stop, sent] = [pause(), gate()]
    const handler = writing(
      (_request, reply) => void sent.open({ reply: reply.code(201).header('etag', 'a').send(body()) }),
    )
    const { get, logs } = await serveHandler(handler, options, { commit: stop.wait })
    const pending = get()
    await stop.reached
    const { reply } = await sent
    expect(reply.sent).toBe(true)
    reply.code(409).header('etag', 'b').header('x-late', '\n').send(new Error('second'))
    stop.resume()
    const response = await pending
    expect([response.status, response.headers.get('etag'), await response.text()]).toEqual([201, 'a', 'stored'])
    expect(logs.map(({ err }) => err.code)).toEqual(['FST_ERR_REP_ALREADY_SENT'])
  })

  it.skipIf(!('handlerTimeout' in Fastify().initialConfig)).each(BODIES)(
    'handlerTimeout does not answer over %s',
    async (_kind, body) => {
      // Timers fire in order, so the timeout has had its moment when this one has.
      const commit = () => new Promise((resolve) => setTimeout(resolve, 60))
      const { get, stored } = await serveHandler(
        writing(async () => body()),
        { ...options, handlerTimeout: 50 },
        { commit },
      )
      expect([await (await get()).text(), stored]).toEqual(['stored', ['row']])
    },
  )

  it('a stream that fails before its first byte is broken off, since an error would deny the work', async () => {
    const failing = () =>
      new Readable({
        read() {
          this.destroy(new Error('no rows'))
        },
      })
    const { get, stored, idle } = await serveHandler(writing(failing), options)
    await expect(get()).rejects.toThrow()
    await idle()
    expect(stored).toEqual(['row'])
  })
})

it('a handler that throws after it has sent a stream does not undo the answer', async () => {
  const { get, stored } = await serveHandler(
    writing((_request, reply) => reply.send(Readable.from(['ok'])) && JSON.parse('{')),
  )
  expect([await (await get()).text(), stored]).toEqual(['ok', ['row']])
})
