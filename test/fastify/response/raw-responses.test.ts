import { once } from 'node:events'
import { connect, constants } from 'node:http2'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import Fastify from 'fastify'
import { bind, injected, lazy, token } from 'fastify-scopes'
import { describe, expect, it, onTestFinished } from 'vitest'
import { gate, turns } from '../../support/boot.js'
import { GET, pause, unitOf } from '../../support/http.js'
import { refusing, serveLedger, Work, workOf } from '../../support/ledger.js'

/** In Fastify 5.0 and the alpha of 6, an error behind a raw head is an unhandled rejection, with or without the plugin. */
const TAKES_ERROR_AFTER_HEAD = !/^5\.0\.|alpha/.test(Fastify().version)

const outcomeOf = (pending) =>
  pending.then(async (response) => ({ status: response.status, body: await response.text() })).catch(() => 'broken off')

/** Each writes "ab". */
const AT_ONCE = {
  'end() alone': (raw) => raw.end('ab'),
  'writeHead() and end()': (raw) => raw.writeHead(200, { 'x-order': '7' }).end('ab'),
  'a head, and an end later': async (raw) => raw.writeHead(200, ['x-order', '7']) && ((await turns()) ?? raw.end('ab')),
  'a whole chunk, and an end after the handler': (raw) => {
    raw.setHeader('content-length', 2).write('ab')
    void turns().then(() => raw.end())
  },
  'one chunk of the announced length': async (raw) => {
    raw.writeHead(200, 'Fine', [['Content-Length', 2]])
    await new Promise((resolve) => raw.write('ab', resolve))
    raw.end()
  },
}
const IN_PIECES = {
  chunks: async (raw) => raw.write('a') && ((await turns()) ?? raw.end('b')),
  'flushed headers': async (raw) => raw.flushHeaders() ?? (await turns()) ?? raw.end('ab'),
  'chunks of an announced length': async (raw) => {
    raw.writeHead(200, { 'Content-Length': '2' }).write('a')
    await turns()
    raw.write('b')
    await turns(20)
    raw.end()
  },
  'a pipeline': (raw) => pipeline(Readable.from(['a', 'b']), raw).catch(() => {}),
}

describe.each([
  ['hijacked', true],
  ['not hijacked', false],
])('a raw response that is %s', (_kind, hijack) => {
  const serveRaw = (write, more = {}) =>
    serveLedger({
      routes: (app) =>
        app.all('/', async (request, reply) => {
          if (hijack) reply.hijack()
          await write(reply.raw, () => workOf(request).write('row'), request)
        }),
      commit: () => turns(20),
      ...more,
    })

  it.each(Object.entries({ ...AT_ONCE, ...IN_PIECES }))('commits before the last byte of %s', async (_how, write) => {
    const { get, stored, logs, steps, idle } = await serveRaw((raw, work) => work() && write(raw))
    expect({ ...(await outcomeOf(get())), stored }).toEqual({ status: 200, body: 'ab', stored: ['row'] })
    await idle()
    expect({ logs, steps }).toEqual({ logs: [], steps: ['commit', 'close'] })
  })

  it.each(Object.entries(AT_ONCE))('becomes an error if the commit behind %s fails', async (_how, write) => {
    const { get, steps, idle, logs } = await serveRaw((raw, work) => refusing(work()) && write(raw))
    const response = await get()
    expect({ status: response.status, order: response.headers.get('x-order'), ...(await response.json()) }).toEqual({
      status: 500,
      order: null,
      statusCode: 500,
      error: 'Internal Server Error',
      message: hijack ? 'Internal Server Error' : 'disk full',
    })
    await idle()
    expect({ steps, logged: logs.map(({ err }) => err.message) }).toEqual({
      steps: ['roll back', 'close'],
      logged: ['disk full'],
    })
  })

  it.each(Object.entries(IN_PIECES))('is broken off if the commit behind %s fails', async (_how, write) => {
    const { get, steps, idle } = await serveRaw((raw, work) => refusing(work()) && write(raw))
    expect(await outcomeOf(get())).toBe('broken off')
    await idle()
    expect(steps).toEqual(['roll back', 'close'])
  })

  it.each([
    ['no length', {}],
    ['a length', { 'content-length': 3 }],
  ])('with %s commits work that begins after its first byte', async (_length, headers) => {
    const { get, stored } = await serveRaw(async (raw, work) => {
      raw.writeHead(200, headers).write('a')
      await turns()
      work()
      raw.write('b')
      raw.write('c')
      await turns(20)
      raw.end()
    })
    expect({ ...(await outcomeOf(get())), stored }).toEqual({ status: 200, body: 'abc', stored: ['row'] })
  })

  it.each([
    ['HEAD', 200, {}],
    ['GET', 204, {}],
    ['GET', 200, { 'content-length': 0 }],
  ])('commits before a head that is all of it: %s %i %j', async (method, status, headers) => {
    const { get, stored } = await serveRaw(async (raw, work) => {
      work()
      raw.writeHead(status, headers).flushHeaders()
      await turns(20)
      raw.end()
    })
    expect({ status: (await get('/', { method })).status, stored }).toEqual({ status, stored: ['row'] })
  })

  it('reaches a client that has all it was promised, although end() is never called', async () => {
    const { get, stored } = await serveRaw(
      (raw, work) => work() && raw.writeHead(200, { 'content-length': 2 }).write('ab'),
    )
    expect({ ...(await outcomeOf(get())), stored }).toEqual({ status: 200, body: 'ab', stored: ['row'] })
  })

  it('sends each event at once, and keeps its services usable until the end', async () => {
    const stop = pause()
    const { get, stored, steps } = await serveRaw(async (raw, work) => {
      work()
      raw.write('first')
      await stop.wait()
      raw.end(work() && 'last')
    })
    const reader = (await get()).body.getReader()
    expect({ text: Buffer.from((await reader.read()).value).toString(), steps }).toEqual({ text: 'first', steps: [] })
    stop.resume()
    while (!(await reader.read()).done);
    expect(stored).toEqual(['row', 'row'])
  })

  it('runs afterCommit once it has committed', async () => {
    const { get, steps, idle } = await serveRaw((raw, work, { scope }) => {
      scope.afterCommit(() => steps.push('mail'))
      raw.end(work() && 'ok')
    })
    await get()
    await idle()
    expect(steps).toEqual(['commit', 'mail', 'close'])
  })

  it.each([
    ['an error status', (raw) => raw.writeHead(409).end('no'), 409],
    ['scope.fail()', (raw, { scope }) => scope.fail() ?? raw.end('no'), 200],
  ])('rolls back quietly behind %s', async (_what, write, status) => {
    const { get, steps, idle, logs } = await serveRaw((raw, work, request) => work() && write(raw, request))
    expect(await outcomeOf(get())).toEqual({ status, body: 'no' })
    await idle()
    expect({ steps, logs }).toEqual({ steps: ['roll back', 'close'], logs: [] })
  })

  it('does not pass for a success when a finally ends it on the way to throwing', async () => {
    const { get, stored, idle } = await serveRaw(async (raw, work) => {
      try {
        raw.write(work() && 'a')
        await Promise.reject(new Error('no'))
      } finally {
        raw.end()
      }
    })
    expect(await outcomeOf(get())).toBe('broken off')
    await idle()
    expect(stored).toEqual([])
  })

  it.skipIf(!hijack && !TAKES_ERROR_AFTER_HEAD).each([
    ['a head', (raw) => raw.writeHead(200)],
    ['a chunk', (raw) => raw.write('a')],
  ])('is broken off, and rolls back at once, if its handler throws after %s', async (_what, begin) => {
    const { get, steps, idle } = await serveRaw(async (raw, work) => {
      work() && begin(raw)
      await turns()
      throw new Error('no')
    })
    expect(await outcomeOf(get())).toBe('broken off')
    await idle()
    expect(steps).toEqual(['roll back', 'close'])
  })

  it.each([
    ['ends it then', (raw) => raw.end()],
    ['never ends it', () => {}],
  ])('rolls back quietly if the client leaves and the handler %s', async (_what, finish) => {
    const { send, steps, idle, logs } = await serveRaw(async (raw, work) => {
      raw.write(work() && 'a')
      await once(raw, 'close')
      finish(raw)
    })
    const client = await send(GET())
    await once(client.socket, 'data')
    await client.leave()
    await idle()
    expect({ steps, logs }).toEqual({ steps: ['roll back', 'close'], logs: [] })
  })

  it('shows its head as sent, and throws at once for what Node refuses', async () => {
    const seen = []
    const codeOf = (act) => {
      try {
        act()
      } catch (error) {
        seen.push(error.code)
      }
    }
    const { get, stored } = await serveRaw((raw, work) => {
      work()
      codeOf(() => raw.writeHead(200, { 'x name': 'a' }))
      codeOf(() => raw.writeHead(1000))
      raw.writeHead(201)
      seen.push(raw.headersSent, raw.statusCode)
      codeOf(() => raw.end({}))
      codeOf(() => raw.writeHead(202))
      raw.end('ok')
    })
    expect({ ...(await outcomeOf(get())), stored, seen }).toEqual({
      status: 201,
      body: 'ok',
      stored: ['row'],
      seen: [
        'ERR_INVALID_HTTP_TOKEN',
        'ERR_HTTP_INVALID_STATUS_CODE',
        true,
        201,
        'ERR_INVALID_ARG_TYPE',
        'ERR_HTTP_HEADERS_SENT',
      ],
    })
  })

  it('calls back a writer whose end was not written', async () => {
    const told = gate()
    const { get } = await serveRaw((raw, work) => refusing(work()) && raw.end('ok', told.open))
    expect({ status: (await get()).status, code: (await told).code }).toEqual({
      status: 500,
      code: 'FST_SCOPES_ABORTED',
    })
  })

  it('is left alone when there is nothing to commit', async () => {
    const { get } = await serveRaw((raw, _work, request) => unitOf(request) && raw.end(`${Object.hasOwn(raw, 'end')}`))
    expect(await outcomeOf(get())).toEqual({ status: 200, body: 'false' })
  })

  it('commits under app.inject()', async () => {
    const { app, stored } = await serveRaw((raw, work) => work() && raw.writeHead(201, { 'x-order': '7' }).end('ab'))
    const { statusCode, body, headers } = await app.inject('/')
    expect([statusCode, body, headers['x-order'], stored]).toEqual([201, 'ab', '7', ['row']])
  })

  it.each([
    [false, constants.NGHTTP2_NO_ERROR, ['row']],
    [true, constants.NGHTTP2_INTERNAL_ERROR, []],
  ])('over HTTP/2 sends its head at once, and is reset if the commit fails (%s)', async (refuses, code, rows) => {
    const seen = gate()
    const write = async (raw, work) => {
      Object.assign(work(), { refuses })
      raw.writeHead(200)
      await seen
      raw.end('ab')
    }
    const { url, stored } = await serveRaw(write, { server: { http2: true, forceCloseConnections: false } })
    const session = connect(url).on('error', () => {})
    onTestFinished(() => session.destroy())
    const stream = session.request({ ':path': '/' }).on('error', () => {})
    await new Promise((resolve) => stream.on('response', seen.open).on('close', resolve).resume())
    expect({ code: stream.rstCode, stored }).toEqual({ code, stored: rows })
  })
})

it('over HTTP/2, the head that answers a HEAD waits for the commit', async () => {
  const handler = async (request, reply) => {
    workOf(request).write('row')
    reply.raw.writeHead(200)
    await turns(20)
    reply.raw.end()
  }
  const { url, stored } = await serveLedger({
    server: { http2: true, forceCloseConnections: false },
    routes: (app) => app.head('/', handler),
  })
  const session = connect(url)
  onTestFinished(() => session.destroy())
  await once(session.request({ ':method': 'HEAD', ':path': '/' }).resume(), 'response')
  expect(stored).toEqual(['row'])
})

it('a hijacked reply whose client leaves before its first byte rolls back quietly', async () => {
  const started = gate()
  const { send, steps, idle, logs } = await serveLedger({
    routes: (app) => app.get('/', (request, reply) => void started.open(workOf(request) && reply.hijack() && 1)),
  })
  const client = await send(GET())
  await started
  await client.leave()
  await idle()
  expect({ steps, logs }).toEqual({ steps: ['roll back', 'close'], logs: [] })
})

it('a raw response that a hook writes commits too', async () => {
  const onRequest = (request, reply, _done) => void (workOf(request).write('row') && reply.raw.end('cached'))
  const { get, stored, idle } = await serveLedger({ routes: (app) => app.get('/', { onRequest }, () => 'handler') })
  expect({ ...(await outcomeOf(get())), stored }).toEqual({ status: 200, body: 'cached', stored: ['row'] })
  await idle()
})

describe('where end is read before the work begins, as in raw.end(await save())', () => {
  it('a transaction that begins on first use commits', async () => {
    const Save = token('Save')
    const save = bind(Save)
      .toFactory([lazy(Work)], (work) => async () => work().write('row') && 'saved')
      .perRequest()
    const handler = injected([Save], async (save, _request, reply) => void reply.raw.end(await save()))
    const { get, stored } = await serveLedger({ binds: [save], routes: (app) => app.get('/', handler) })
    expect({ ...(await outcomeOf(get())), stored }).toEqual({ status: 200, body: 'saved', stored: ['row'] })
  })

  it('a service that is resolved by hand cannot, and that is logged', async () => {
    const handler = (request, reply) => void reply.raw.end(workOf(request) && 'saved')
    const { get, logs, idle } = await serveLedger({ routes: (app) => app.get('/', handler) })
    expect(await outcomeOf(get())).toEqual({ status: 200, body: 'saved' })
    await idle()
    expect(logs).toMatchObject([{ level: 50, services: ['Work'] }])
  })

  it('a first chunk that is written so is followed by the commit', async () => {
    const handler = (request, reply) =>
      void (reply.raw.write(workOf(request).write('row') && 'a') && reply.raw.end('b'))
    const { get, stored } = await serveLedger({ routes: (app) => app.get('/', handler) })
    expect({ ...(await outcomeOf(get())), stored }).toEqual({ status: 200, body: 'ab', stored: ['row'] })
  })
})

it('an error handler that takes its time can still write to a raw response whose handler has thrown', async () => {
  const { get, steps, idle } = await serveLedger({
    routes: (app) =>
      app
        .setErrorHandler(async (_error, _request, reply) => {
          await turns(20)
          await new Promise((resolve) => reply.hijack().raw.write('sorry', resolve))
        })
        .get('/', async (request, reply) => {
          reply.raw.write(workOf(request).write('row') && 'a')
          throw new Error('no')
        }),
  })
  const chunks = []
  const reading = (await get()).body.pipeTo(new WritableStream({ write: (chunk) => void chunks.push(chunk) }))
  await expect(reading).rejects.toThrow()
  await idle()
  expect({ body: String(Buffer.concat(chunks)), steps }).toEqual({ body: 'asorry', steps: ['roll back', 'close'] })
})

it('a hijacked reply whose handler throws before it writes is broken off, and a late writer comes to no harm', async () => {
  const late = gate()
  const { get, steps, idle } = await serveLedger({
    routes: (app) =>
      app.get('/', async (request, reply) => {
        workOf(request).write('row')
        reply.hijack().raw.on('close', () => late.open(reply.raw.writeHead(200).end('late')))
        throw new Error('no')
      }),
  })
  expect(await outcomeOf(get())).toBe('broken off')
  await Promise.all([late, idle()])
  expect(steps).toEqual(['roll back', 'close'])
})
