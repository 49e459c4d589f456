import { Readable } from 'node:stream'
import { bind, injected, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { serveHandler, writing } from '../../support/answers.js'
import { turns } from '../../support/boot.js'
import { pause } from '../../support/http.js'
import { refusing, serveLedger, Work, workOf } from '../../support/ledger.js'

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
