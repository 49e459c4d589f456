// What must go on working while a response waits for its commit.
import { once } from 'node:events'
import { connect } from 'node:http2'
import { PassThrough, Readable } from 'node:stream'
import Fastify from 'fastify'
import { fastifyScopes } from 'fastify-scopes'
import { describe, expect, it, onTestFinished } from 'vitest'
import { moduleOf, turns } from '../../support/boot.js'
import { GET } from '../../support/http.js'
import { ledger, refusing, serveLedger, workOf } from '../../support/ledger.js'

const HOOKS = [
  ['no hook', {}],
  ['an onSend hook', { onSend: () => turns() }],
]

describe.each(HOOKS)('with %s', (_hook, options) => {
  const serveHandler = (handler, more) => serveLedger({ routes: (app) => app.all('/', options, handler), ...more })

  it('flushHeaders() takes effect after the commit, with the reply’s headers', async () => {
    const { get, stored } = await serveHandler((request, reply) => {
      workOf(request).write('row')
      reply.type('text/event-stream').send(new PassThrough())
      reply.raw.flushHeaders()
    })
    expect({ type: (await get()).headers.get('content-type'), stored }).toEqual({
      type: 'text/event-stream',
      stored: ['row'],
    })
  })

  it.each([
    ['says that it is open with another event', (stream) => Object.assign(stream, { pending: false }).emit('open')],
    ['does not say that it is open', (stream) => Object.assign(stream, { pending: false })],
    ['is pending for good', () => {}],
  ])('a stream that %s is sent', async (_how, open) => {
    const { get, stored } = await serveHandler((request) => {
      const stream = Object.assign(Readable.from(['ok']), { pending: true })
      setImmediate(open, stream)
      return workOf(request).write('row') && stream
    })
    expect({ body: await (await get()).text(), stored }).toEqual({ body: 'ok', stored: ['row'] })
  })

  const SUCCESSES = {
    'a status message': (reply) => Object.assign(reply.raw, { statusMessage: 'Made' }) && reply.send('ok'),
    'a length on the raw response': (reply) => reply.raw.setHeader('content-length', 2) && reply.send('ok'),
    'an encoding on the raw response': (reply) => reply.raw.setHeader('content-encoding', 'br') && reply.raw.end('ok'),
    chunks: (reply) => reply.header('transfer-encoding', 'chunked').send(Readable.from('ok')),
    'a trailer': (reply) => reply.trailer('sum', async () => '1').send('ok'),
    'a slow trailer': (reply) => reply.trailer('sum', () => turns(4).then(() => '1')).send('ok'),
    'a stream with a trailer': (reply) => reply.trailer('sum', async () => '1').send(Readable.from('ok')),
    'a stream of a known length': (reply) => reply.header('content-length', 2).send(Readable.from('ok')),
    'a Response': (reply) => reply.send(new Response('ok', { headers: { 'content-length': '2' } })),
    'no content': (reply) => reply.code(204).send(),
    'flushed headers': (reply) => reply.send(Readable.from('ok')).raw.flushHeaders(),
  }
  it.each(Object.entries(SUCCESSES))('the error in place of %s is well-formed', async (_what, answer) => {
    const { send } = await serveHandler((request, reply) => void (refusing(workOf(request)) && answer(reply)))
    const { socket } = await send(GET().replace('\r\n', '\r\nconnection: close\r\n'))
    const [head, body] = (await socket.setEncoding('utf8').toArray()).join('').split('\r\n\r\n')
    expect({
      line: head.split('\r\n')[0],
      framing: head.match(/^(content-length|content-encoding|transfer-encoding|trailer):.*/gim),
      message: body.includes('"disk full"'),
    }).toEqual({
      line: 'HTTP/1.1 500 Internal Server Error',
      framing: [`content-length: ${body.length}`],
      message: true,
    })
  })
})

it.each([
  ['te', 'gzip', 500],
  ['te', 'trailers', 200],
  ['authorization', ['a', 'b'], 500],
  ['user-agent', ['a', 'b'], 500],
  ['x-tag', ['a', 'b'], 200],
])('over HTTP/2, Node decides whether %s: %j is refused before the commit', async (name, value, status) => {
  const { url, stored } = await serveLedger({
    server: { http2: true, forceCloseConnections: false },
    routes: (app) =>
      app.get('/', (request, reply) => workOf(request).write('row') && reply.header(name, value) && 'ok'),
  })
  const session = connect(url)
  onTestFinished(() => session.destroy())
  const [headers] = await once(session.request({ ':path': '/' }).resume(), 'response')
  expect({ status: headers[':status'], stored }).toEqual({ status, stored: status === 200 ? ['row'] : [] })
})

it('an onSend hook that a parent context adds later comes before the commit of a stream', async () => {
  const { binding, steps } = ledger()
  const app = Fastify()
  onTestFinished(() => app.close())
  await app.register(async (api) => {
    await api.register(fastifyScopes, { module: moduleOf([binding]) })
    api.get('/', (request) => workOf(request) && Readable.from(['report']))
  })
  app.addHook('onSend', async () => void steps.push('hook'))
  expect({ body: (await app.inject('/')).body, steps: steps.slice(0, 2) }).toEqual({
    body: 'report',
    steps: ['hook', 'commit'],
  })
})

it.each(['a', 'b'])('routes that differ in a constraint each hold a stream that a hook sends: %s', async (host) => {
  const onRequest = async (request, reply) => workOf(request).write('row') && reply.send(Readable.from(['early']))
  const order = []
  const { app } = await serveLedger({
    commit: () => order.push('commit'),
    routes: (app) => {
      app.get('/', { constraints: { host: 'a' }, onRequest, onSend: async () => void order.push('hook') }, () => 'a')
      app.get('/', { constraints: { host: 'b' }, onRequest }, () => 'b')
    },
  })
  expect({ body: (await app.inject({ url: '/', headers: { host } })).body, order }).toEqual({
    body: 'early',
    order: host === 'a' ? ['hook', 'commit'] : ['commit'],
  })
})
