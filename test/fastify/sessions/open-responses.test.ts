// WebSockets and raw event streams outlive other requests of their session.
import { once } from 'node:events'
import websocket from '@fastify/websocket'
import { describe, expect, it, onTestFinished } from 'vitest'
import WebSocket from 'ws'
import { gate } from '../../support/boot.js'
import { remoteStore } from '../../support/sessions.js'
import { basketOf, basketShop, inUnit, push, SETUPS } from './basket.js'

const add = (item) => (state) => {
  state.items.push(item)
  return ++state.count
}

/** A visitor with a socket, which has read the basket, and each of whose messages is a unit that adds to it. */
async function withSocket(options, change = add) {
  const opened = gate()
  const routes = async (app) => {
    await app.register(websocket)
    app.get('/socket', { websocket: true }, async (socket, { scope }) => {
      socket.on('message', async (item) =>
        socket.send(String(await inUnit(scope, change(String(item))).catch(({ code }) => code))),
      )
      opened.open(await basketOf(scope))
    })
  }
  const shop = await basketShop({ ...options, routes })
  await shop.change(add('first'))
  const socket = new WebSocket(`ws://127.0.0.1:${shop.port}/socket`, { headers: shop.jar })
  onTestFinished(() => socket.terminate())
  await Promise.all([opened, once(socket, 'open')])
  const say = async (item) => {
    socket.send(item)
    const [answer] = await once(socket, 'message')
    return String(answer)
  }
  return { ...shop, socket, say }
}

describe.each(Object.keys(SETUPS).filter((setup) => setup.includes('store')))('with %s,', (setup) => {
  it('a socket keeps no request out, and each message builds on the requests before it', async () => {
    const { change, say, read } = await withSocket(SETUPS[setup]())
    const answers = [await change(add('http')), await say('one'), await change(add('again')), await say('two')]
    expect({ answers, ...(await read()) }).toEqual({
      answers: ['ok', '3', 'ok', '5'],
      items: ['first', 'http', 'one', 'again', 'two'],
      count: 5,
    })
  })

  it('messages that are in progress or waiting when the socket closes are all stored', async () => {
    const { socket, idle, read } = await withSocket(SETUPS[setup](), push)
    const items = Array.from({ length: 20 }, (_, index) => `item ${index}`)
    for (const item of items) socket.send(item)
    socket.close()
    await once(socket, 'close')
    await idle()
    expect((await read()).items).toEqual(['first', ...items])
  })

  it.each([
    ['is saved when it ends', 200, ['first', 'raw']],
    ['is dropped if it is an error', 500, ['first']],
  ])('the change of a raw response %s', async (_what, status, items) => {
    const { change, get, pathOf, jar, read } = await basketShop(SETUPS[setup]())
    await change(push('first'))
    const finished = gate()
    const stream = async ({ scope }, reply) => {
      push('raw')(await basketOf(scope))
      reply.hijack().raw.writeHead(status).write('data: open\n\n')
      await finished
      reply.raw.end()
    }
    const response = await get(pathOf(stream), { headers: jar })
    const during = (await read()).items
    finished.open()
    await response.text()
    expect({ during, items: (await read()).items }).toEqual({ during: ['first'], items })
  })

  it('a raw response that ends late does not undo another request', async () => {
    const options = SETUPS[setup]()
    const { change, get, pathOf, jar, read } = await basketShop(options)
    await change(push('first'))
    const finished = gate()
    const stream = async ({ scope }, reply) => {
      push('raw')(await basketOf(scope))
      reply.hijack().raw.write('data: open\n\n')
      await finished
      reply.raw.end()
    }
    const response = await get(pathOf(stream), { headers: jar })
    await change(push('http'))
    finished.open()
    const body = await response.text().then(
      () => 'whole',
      () => 'broken off',
    )
    expect({ body, items: (await read()).items }).toEqual(
      options.concurrent
        ? { body: 'broken off', items: ['first', 'http'] }
        : { body: 'whole', items: ['first', 'http', 'raw'] },
    )
  })

  it('an event stream keeps no request out', async () => {
    const { change, get, pathOf, jar, read } = await basketShop(SETUPS[setup]())
    await change(push('first'))
    const finished = gate()
    const stream = async ({ scope }, reply) => {
      await basketOf(scope)
      reply.hijack().raw.write('data: open\n\n')
      await finished
      await inUnit(scope, push('event'))
      reply.raw.end()
    }
    const response = await get(pathOf(stream), { headers: jar })
    const answer = await change(push('http'))
    finished.open()
    await response.text()
    expect({ answer, items: (await read()).items }).toEqual({ answer: 'ok', items: ['first', 'http', 'event'] })
  })
})

it.each([
  ['is merged', undefined, push, 'undefined'],
  ['is seen', 'queue', add, '3'],
])('another machine’s write %s by a message', async (_how, concurrent, change, expected) => {
  const store = remoteStore()
  const { say, jar, read } = await withSocket({ store, concurrent }, change)
  await (await basketShop({ store: remoteStore(store.rows), concurrent })).visitor(jar).change(add('http'))
  expect({ answer: await say('one'), items: (await read()).items }).toEqual({
    answer: expected,
    items: ['first', 'http', 'one'],
  })
})

it('a message that conflicts with another machine’s write is refused, and the next builds on that write', async () => {
  const store = remoteStore()
  const { say, jar } = await withSocket({ store })
  await (await basketShop({ store: remoteStore(store.rows) })).visitor(jar).change(add('http'))
  expect([await say('one'), await say('one')]).toEqual(['FST_SCOPES_SESSION_CONFLICT', '3'])
})

it('a message keeps the fields and the expiry that a later request has set', async () => {
  const store = remoteStore()
  const { set } = store
  const expiries = []
  store.set = (id, data, done) => expiries.push(data.cookie.expires.getTime()) && set(id, data, done)
  const { say, run } = await withSocket({ store, cookie: { secure: false, maxAge: 60_000 } })
  await run(({ session }) => {
    session.user = 'ada'
    session.cookie.maxAge = 86_400_000
  })
  await say('one')
  const [{ user, cookie }] = [...store.rows.values()].map((row) => JSON.parse(row))
  expect({ user, maxAge: cookie.originalMaxAge, expiry: expiries.at(-1) }).toEqual({
    user: 'ada',
    maxAge: 86_400_000,
    expiry: expiries.at(-2),
  })
})

it.each(['a remote store', 'a session in its cookie'])(
  'with %s, a raw response that would need a cookie for its change fails',
  async (setup) => {
    const { run, logs } = await basketShop(SETUPS[setup]())
    const answer = await run(async ({ scope }, reply) => {
      push('raw')(await basketOf(scope))
      reply.raw.end('saved')
      return reply
    })
    expect({ answer, code: logs[0]?.err?.code }).toEqual({ answer: 500, code: 'FST_SCOPES_TOO_LATE' })
  },
)
