import { once } from 'node:events'
import { connect } from 'node:http2'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { describe, expect, it, onTestFinished } from 'vitest'
import { gate, turns } from '../../support/boot.js'
import { GET, pause } from '../../support/http.js'
import { refusing, serveLedger, workOf } from '../../support/ledger.js'

const textOf = (pending) => pending.then((response) => response.text()).catch(() => 'broken off')

const serveRaw = (write, more = {}) =>
  serveLedger({
    routes: (app) =>
      app.get('/', async (request, reply) => void (await write(reply.raw, workOf(request).write('row'), reply))),
    ...more,
  })

describe('a raw response whose end is held', () => {
  it.each([
    ['end() alone', (raw) => raw.end('ab')],
    ['a head', (raw) => raw.writeHead(200).end('ab')],
    ['a chunk', (raw) => raw.write('a') && raw.end('b')],
  ])('looks ended after %s', async (_how, write) => {
    const { get, stored } = await serveRaw((raw) => {
      write(raw)
      if (!raw.writableEnded || !raw.headersSent) raw.destroy()
    })
    expect({ body: await textOf(get()), stored }).toEqual({ body: 'ab', stored: ['row'] })
  })

  it('keeps the head that it had at end()', async () => {
    const { get, stored } = await serveRaw((raw) => {
      raw.setHeader('x-changed', 'before').setHeader('x-removed', 'before').setHeader('set-cookie', ['a=1']).end('ok')
      Object.assign(raw, { statusCode: 504, statusMessage: 'Late' })
      raw.setHeader('x-changed', 'after').setHeader('content-length', 1).appendHeader('set-cookie', 'b=2')
      raw.removeHeader('x-removed')
      raw.end('timeout')
    })
    const response = await get()
    const headers = ['x-changed', 'x-removed', 'set-cookie'].map((name) => response.headers.get(name))
    expect([response.status, response.statusText, await response.text(), headers, stored]).toEqual([
      200,
      'OK',
      'ok',
      ['before', 'before', 'a=1'],
      ['row'],
    ])
  })

  it('looks ended and keeps its status over HTTP/2', async () => {
    let seen: unknown
    const write = (raw) => {
      raw.end('ok')
      seen = [raw.writableEnded, raw.headersSent, raw.finished]
      raw.statusCode = 500
    }
    const { url, stored } = await serveRaw(write, { server: { http2: true } })
    const client = connect(url)
    onTestFinished(() => client.destroy())
    const [headers] = await once(client.request().resume(), 'response')
    expect([headers[':status'], seen, stored]).toEqual([200, [true, true, true], ['row']])
  })

  it('keeps `await reply` waiting for the commit', async () => {
    const resumed = gate()
    const { get, stored } = await serveRaw(async (raw, _work, reply) => {
      raw.end('ok')
      await reply
      resumed.open([...stored])
    })
    await get()
    expect(await resumed).toEqual(['row'])
  })

  it.each([
    [false, 'a'],
    [true, 'broken off'],
  ])('rolls back after `fail()`, although the handler goes on (destroyed: %s)', async (destroys, body) => {
    const stop = pause()
    const { get, steps, idle } = await serveRaw(async (raw, _work, { request }) => {
      raw.write('a')
      request.scope.fail(new Error('no'))
      if (destroys) raw.destroy()
      raw.end()
      await stop.wait()
    })
    expect(await textOf(get())).toBe(body)
    stop.resume()
    await idle()
    expect(steps).toEqual(['roll back', 'close'])
  })

  it('is not taken for idle by the server', async () => {
    const stop = pause()
    const { get, app } = await serveRaw((raw) => raw.end('ok'), { commit: stop.wait })
    const body = textOf(get())
    await stop.reached
    app.server.closeIdleConnections()
    stop.resume()
    expect(await body).toBe('ok')
  })

  it.each([
    ['once()', (raw) => raw.write('a') && once(raw.end('b'), 'finish')],
    ['pipe()', (raw) => new Promise((resolve) => Readable.from(['a', 'b']).pipe(raw).on('finish', resolve))],
  ])('lets code that waits for `finish` with %s go on when the commit fails', async (_how, write) => {
    const { get, steps, idle } = await serveRaw((raw, work) => refusing(work) && write(raw))
    expect(await textOf(get())).toBe('broken off')
    await idle()
    expect(steps).toEqual(['roll back', 'close'])
  })

  it('still fails a pipeline when the commit fails', async () => {
    const failure = gate()
    const { get } = await serveRaw(
      (raw, work) => refusing(work) && pipeline(Readable.from(['a']), raw).then(failure.open, failure.open),
    )
    await textOf(get())
    expect(await failure).toMatchObject({ code: 'ERR_STREAM_PREMATURE_CLOSE' })
  })

  it.each([
    [false, 'commit'],
    [true, 'roll back'],
  ])('finishes although its client leaves during the commit (refused: %s)', async (refuses, step) => {
    const stop = pause()
    const write = (raw, work) => Object.assign(work, { refuses }) && once(raw.end('ok'), 'finish')
    const { send, steps, idle } = await serveRaw(write, { commit: stop.wait })
    const client = await send(GET())
    await stop.reached
    await client.leave()
    stop.resume()
    await idle()
    expect(steps).toEqual([step, 'close'])
  })
})

describe.each([
  ['hijacks and ends', (reply, payload) => reply.hijack().raw.end(payload)],
  ['ends', (reply, payload) => reply.raw.end(payload)],
  ['writes a head and ends', (reply, payload) => reply.raw.writeHead(200).end(payload)],
])('a callback onSend hook that %s the raw response', (_how, answer) => {
  it.each([
    ['at once', (act) => act()],
    ['later', (act) => turns().then(act)],
  ])('%s need not call done', async (_when, schedule) => {
    const onSend = (_request, reply, payload, _done) => void schedule(() => answer(reply, payload))
    const { get, steps, idle } = await serveLedger({
      routes: (app) => app.get('/', { onSend }, async (request) => workOf(request).write('row') && 'ok'),
    })
    expect(await textOf(get())).toBe('ok')
    await idle()
    expect(steps).toEqual(['commit', 'close'])
  })
})

it('a commit that fails with a 4xx after its client has left is logged as an error', async () => {
  const stop = pause()
  const { send, logs, idle } = await serveLedger({
    commit: () => stop.wait().then(() => Promise.reject(Object.assign(new Error('taken'), { statusCode: 409 }))),
    routes: (app) => app.get('/', async (request) => workOf(request).write('row') && 'ok'),
  })
  const client = await send(GET())
  await stop.reached
  await client.leave()
  stop.resume()
  await idle()
  expect(logs).toMatchObject([{ level: 50, err: { message: 'taken' } }])
})
