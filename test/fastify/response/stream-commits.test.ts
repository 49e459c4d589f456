import { once } from 'node:events'
import { constants } from 'node:http2'
import { Readable } from 'node:stream'
import { describe, expect, it } from 'vitest'
import { HOOKS, HTTP2, overHttp2, serveHandler } from '../../support/answers.js'
import { gate, turns } from '../../support/boot.js'
import { GET } from '../../support/http.js'
import { refusing, workOf } from '../../support/ledger.js'

describe('work that a stream begins', () => {
  async function* rows(request, finish = (work) => work) {
    yield Buffer.from('a')
    await turns()
    yield Buffer.from('b')
    await turns()
    finish(workOf(request).write('late'))
  }
  const KINDS = {
    'a Node stream': (source) => Readable.from(source),
    'a web stream': (source) => ReadableStream.from(source),
    'a Response': (source) => new Response(ReadableStream.from(source)),
    'a stream of a known length': (source, reply) => reply.header('content-length', 2).send(Readable.from(source)),
    'a stream with a trailer': (source, reply) => reply.trailer('sum', async () => '1').send(Readable.from(source)),
  }

  describe.each(Object.entries(KINDS))('in %s', (_kind, make) => {
    it.each(HOOKS)('commits before the response ends, with %s', async (_hook, options) => {
      const { get, stored } = await serveHandler((request, reply) => make(rows(request), reply), options, {
        commit: () => turns(20),
      })
      expect([await (await get()).text(), stored]).toEqual(['ab', ['late']])
    })

    it('breaks the response off if that fails', async () => {
      const { get, steps, idle, logs } = await serveHandler((request, reply) => make(rows(request, refusing), reply))
      await expect((await get()).text()).rejects.toThrow()
      await idle()
      expect([steps, logs[0].err.message]).toEqual([['roll back', 'close'], 'disk full'])
    })
  })

  it('resets an HTTP/2 stream if its commit fails', async () => {
    const server = await serveHandler((request) => Readable.from(rows(request, refusing)), {}, HTTP2)
    expect(await overHttp2(server).closed).toBe(constants.NGHTTP2_INTERNAL_ERROR)
  })

  it('resets an HTTP/1.0 connection, whose end would look complete', async () => {
    const { send } = await serveHandler((request) => Readable.from(rows(request, refusing)))
    const { socket } = await send('GET / HTTP/1.0\r\n\r\n')
    expect((await once(socket.resume(), 'error'))[0].code).toBe('ECONNRESET')
  })

  it('is rolled back if the client leaves before the end', async () => {
    const handler = (request) => {
      const body = new Readable({ read: () => void workOf(request).write('late') })
      body.push('a')
      return body
    }
    const { send, idle, steps, logs } = await serveHandler(handler)
    const client = await send(GET())
    await once(client.socket, 'data')
    await client.leave()
    await idle()
    expect([steps, logs]).toEqual([['roll back', 'close'], []])
  })

  it('does not pass for stored when the handler has thrown behind the stream', async () => {
    const [begun, thrown] = [gate(), gate()]
    async function* slowRows(request) {
      yield 'a'
      workOf(request).write(await thrown)
    }
    const handler = async (request, reply) => {
      reply.send(Readable.from(slowRows(request)))
      await begun
      throw new Error('late')
    }
    const { get, stored } = await serveHandler(handler, { errorHandler: () => thrown.open() })
    const response = await get()
    begun.open()
    await expect(response.text()).rejects.toThrow()
    expect(stored).toEqual([])
  })
})
