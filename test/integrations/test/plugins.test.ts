import { once } from 'node:events'
import { connect, createServer } from 'node:http2'
import cors from '@fastify/cors'
import helmet from '@fastify/helmet'
import replyFrom from '@fastify/reply-from'
import { expect, it, onTestFinished } from 'vitest'
import { turns } from '../../support/boot.js'
import { refusing, serveLedger, workOf } from '../../support/ledger.js'

it.each([[false], [true]])(
  '@fastify/reply-from from an HTTP/2 server loses nothing during a commit (served over HTTP/2: %s)',
  async (http2) => {
    const body = 'x'.repeat(300_000)
    const upstream = createServer((_request, response) => response.end(body)).listen(0, '127.0.0.1')
    await once(upstream, 'listening')
    onTestFinished(() => void upstream.close())
    const { url, get, stored, steps, idle } = await serveLedger({
      server: { http2 },
      commit: () => turns(50),
      routes: async (app) => {
        await app.register(replyFrom, { base: `http://127.0.0.1:${upstream.address().port}`, http2: true })
        app.get('/', (request, reply) => {
          workOf(request).write('row')
          reply.from('/')
        })
      },
    })
    const session = http2 ? connect(url) : undefined
    const text = http2 ? (await session.request({ ':path': '/' }).toArray()).join('') : await (await get()).text()
    session?.close()
    await idle()
    expect([text.length, stored, steps]).toEqual([body.length, ['row'], ['commit', 'close']])
  },
)

it("a failed commit keeps the headers of @fastify/cors and @fastify/helmet, and none of the success's", async () => {
  const { get } = await serveLedger({
    routes: async (app) => {
      await app.register(cors, { origin: true })
      await app.register(helmet)
      app.get('/', async (request, reply) => {
        refusing(workOf(request))
        reply.code(201).headers({ location: '/1', etag: '"1"' })
        return 'stored'
      })
    },
  })
  const { status, headers } = await get('/', { headers: { origin: 'http://shop.test' } })
  const names = [
    'access-control-allow-origin',
    'vary',
    'content-security-policy',
    'x-frame-options',
    'location',
    'etag',
  ]
  expect([status, names.filter((name) => headers.has(name))]).toEqual([500, names.slice(0, 4)])
})
