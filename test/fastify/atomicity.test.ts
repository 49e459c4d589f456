// A success means stored, and an error means not stored.
import { once } from 'node:events'
import { createReadStream } from 'node:fs'
import { connect, constants } from 'node:http2'
import { Readable } from 'node:stream'
import cookie from '@fastify/cookie'
import Fastify from 'fastify'
import { bind, injected, SIGNAL, token } from 'fastify-scopes'
import { describe, expect, it, onTestFinished } from 'vitest'
import { gate, turns } from '../support/boot.js'
import { GET, pause, Unit, unitOf } from '../support/http.js'
import { refusing, serveLedger, Work, workOf } from '../support/ledger.js'

const serveHandler = (handler, options = {}, more = {}) =>
  serveLedger({ routes: (app) => app.get('/', options, handler), ...more })
const writing = (handler) => injected([Work], (work, request, reply) => handler(request, reply, work.write('row')))
const HOOKS = [
  ['no hook', {}],
  ['an onSend hook', { onSend: async () => {} }],
]

function overHttp2(server) {
  const session = connect(server.url).on('error', () => {})
  onTestFinished(() => session.destroy())
  const stream = session.request({ ':path': '/' }).on('error', () => {})
  const headers = new Promise((resolve) => stream.on('response', resolve))
  return { headers, closed: new Promise((resolve) => stream.resume().on('close', () => resolve(stream.rstCode))) }
}
const HTTP2 = { server: { http2: true, forceCloseConnections: false } }

describe('scope.fail()', () => {
  it('rolls back behind a 200 that it leaves alone, and tells the disposer why', async () => {
    const reason = new Error('refused')
    const { get, stored, steps, ended } = await serveHandler(
      writing((request) => unitOf(request) && (request.scope.fail(reason) ?? 'ok')),
    )
    const response = await get()
    expect([response.status, await response.text(), steps[0]]).toEqual([200, 'ok', 'roll back'])
    expect([(await ended()).error, stored]).toEqual([reason, []])
  })

  it('stops a commit by hand, a running unit of work and afterCommit', async () => {
    const { get, stored, idle } = await serveHandler(
      writing(async ({ scope }) => {
        scope.afterCommit(() => stored.push('mail'))
        const running = scope.runInScope((unit) => unit.resolve(Work).write('unit'))
        scope.fail()
        const attempts = [scope.commit(), running]
        return (await Promise.allSettled(attempts)).map(({ reason }) => reason.code)
      }),
    )
    expect(await (await get()).json()).toEqual(['FST_SCOPES_FAILED', 'FST_SCOPES_FAILED'])
    await idle()
    expect(stored).toEqual([])
  })

  it('in a stream lets the response end, and keeps its late work from committing', async () => {
    async function* rows(request) {
      yield 'a'
      workOf(request).write('late')
      request.scope.fail()
      yield 'failed'
    }
    const { get, stored, idle, logs } = await serveHandler((request) => Readable.from(rows(request)))
    expect(await (await get()).text()).toBe('afailed')
    await idle()
    expect([stored, logs]).toEqual([[], []])
  })
})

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

it('an instance that an onCommit makes commits next, ahead of older ones', async () => {
  const [Outbox, Audit] = [token('Outbox'), token('Audit')]
  const { get, steps } = await serveLedger({
    binds: [
      bind(Outbox)
        .toFactory([Work], () => ({}))
        .perRequest()
        .onCommit(async ({ scope }) => (await turns()) ?? scope.resolve(Audit)),
      bind(Audit)
        .toFactory([], () => 1)
        .perRequest()
        .onCommit(() => steps.push('audit')),
    ],
    routes: (app) =>
      app.get(
        '/',
        injected([Outbox], (outbox, { scope }) => Object.assign(outbox, { scope }) && 'ok'),
      ),
  })
  await get()
  expect(steps.slice(0, 2)).toEqual(['audit', 'commit'])
})

describe('what a success leaves uncommitted is logged with the route, the service and the remedy', () => {
  it.each([
    [
      'a reply that is written to the socket',
      (request, reply) => void (workOf(request) && reply.hijack().raw.socket.end('HTTP/1.1 204 OK\r\n\r\n')),
      {},
    ],
    ['waitUntil', (request) => request.scope.waitUntil(turns().then(() => workOf(request))) ?? 'ok', {}],
    ['an onResponse hook', () => 'ok', { onResponse: async (request) => void workOf(request) }],
  ])('for %s', async (_what, handler, options) => {
    const { get, idle, logs, steps } = await serveHandler(handler, options)
    await get()
    await idle()
    expect(logs.map(({ level, msg }) => [level, msg])).toEqual([
      [50, expect.stringMatching(/GET \/ .*Work.*scope\.commit\(\)/)],
    ])
    expect(steps).toEqual(['roll back', 'close'])
  })

  it('but not behind an error', async () => {
    const { get, idle, logs } = await serveHandler(
      writing((_request, reply) => void reply.hijack().raw.writeHead(409).end()),
    )
    await get()
    await idle()
    expect(logs).toEqual([])
  })
})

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

it.each([
  ['text', () => 'made'],
  ['a stream', () => Readable.from(['made'])],
])('the error of a failed commit has none of the headers of %s, and keeps those of any answer', async (_kind, body) => {
  const success = {
    location: '/7',
    etag: '"7"',
    'cache-control': 'max-age=9',
    'content-encoding': 'gzip',
    'content-disposition': 'inline',
    'last-modified': 'x',
    'x-order': '7',
  }
  const kept = {
    'access-control-allow-origin': '*',
    'content-security-policy': 'a',
    'x-request-id': '1',
    'x-frame-options': 'DENY',
  }
  const statuses = []
  const { get, idle } = await serveLedger({
    routes: async (app) => {
      await app.register(cookie)
      app.addHook('onRequest', async (_request, reply) => void reply.header('x-served-by', 'a'))
      app.addHook('onResponse', async (_request, reply) => void statuses.push(reply.statusCode))
      app.get(
        '/',
        writing(
          (_request, reply, work) =>
            refusing(work) &&
            reply
              .code(201)
              .setCookie('token', 't')
              .headers({ ...success, ...kept })
              .send(body()),
        ),
      )
    },
  })
  const response = await get()
  const headers = Object.fromEntries(response.headers)
  await idle()
  expect([response.status, (await response.json()).message, statuses]).toEqual([500, 'disk full', [500]])
  expect([...Object.keys(success), 'set-cookie'].filter((name) => name in headers)).toEqual([])
  expect(headers).toMatchObject({ ...kept, 'x-served-by': 'a' })
})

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

describe('afterCommit', () => {
  it('runs after the commit, holds the scope and not the response, and has its failure logged', async () => {
    const stop = pause()
    const { get, steps, idle, logs } = await serveHandler(
      writing(({ scope }) => {
        scope.afterCommit(
          async () => steps.push('mail') && ((await stop.wait()) ?? Promise.reject(new Error('bounced'))),
        )
        return 'ok'
      }),
    )
    expect(await (await get()).text()).toBe('ok')
    await turns()
    expect(steps).toEqual(['commit', 'mail'])
    stop.resume()
    await idle()
    expect([steps.at(-1), logs.map(({ err }) => err.message)]).toEqual(['close', ['bounced']])
  })

  it.each([
    ['nothing to commit', (mail) => mail() ?? 'ok', true],
    ['a call after the response', (mail, request) => request.scope.waitUntil(turns(20).then(mail)) ?? 'ok', true],
    ['a hijacked reply', (mail, _request, reply) => mail() ?? void reply.hijack().raw.end(), true],
    ['an error status', (mail, _request, reply) => mail() ?? reply.code(409).send(), false],
    ['a failed commit', (mail, request) => mail() ?? (refusing(workOf(request)) && 'ok'), false],
    [
      'a stream whose late commit fails',
      (mail, request) =>
        mail() ??
        Readable.from(['a', 'b'])
          .once('data', () => refusing(workOf(request)))
          .pause(),
      false,
    ],
  ])('with %s, runs only if all went well', async (_what, handler, runs) => {
    let sent = false
    const mail = (request) => () =>
      request.scope.afterCommit(() => {
        sent = true
      })
    const { get, idle } = await serveHandler((request, reply) => handler(mail(request), request, reply))
    await get()
      .then((response) => response.text())
      .catch(() => {})
    await idle()
    expect(sent).toBe(runs)
  })
})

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
