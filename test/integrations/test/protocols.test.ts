import { once } from 'node:events'
import { createTRPCClient, httpBatchLink, httpBatchStreamLink, httpLink } from '@trpc/client'
import { initTRPC } from '@trpc/server'
import { fastifyTRPCPlugin } from '@trpc/server/adapters/fastify'
import { token } from 'fastify-scopes'
import mercurius from 'mercurius'
import { describe, expect, it } from 'vitest'
import WebSocket from 'ws'
import { turns } from '../../support/boot.js'
import { json } from '../../support/http.js'
import { refusing, serveLedger, workOf } from '../../support/ledger.js'
import * as graphql from '../.pages/mercurius.js'
import * as trpc from '../.pages/trpc.js'
import * as sockets from '../.pages/websockets.js'
import { notesBinding } from './notes.js'

describe('Mercurius', () => {
  const ask = async ({ get }, query) => (await get('/graphql', json({ query }))).json()

  it('batches reads within a request, and not across requests', async () => {
    const batches = []
    const find = async (ids) => batches.push(ids) && ids.map((id) => `note ${id}`)
    const server = await serveLedger({
      binds: [notesBinding(graphql.Notes, { find }), graphql.loader],
      routes: graphql.graphql,
    })
    expect(await ask(server, '{ a: note(id: 1) b: note(id: 2) c: note(id: 1) }')).toEqual({
      data: { a: 'note 1', b: 'note 2', c: 'note 1' },
    })
    await ask(server, '{ note(id: 1) }')
    expect(batches).toEqual([[1, 2], [1]])
  })

  it('stores just the mutations that it reports as done', async () => {
    const server = await serveLedger({ binds: [notesBinding(graphql.Notes)], routes: graphql.graphql })
    const { data, errors } = await ask(
      server,
      'mutation { a: add(text: "one") b: add(text: "throws") c: add(text: "refused") d: add(text: "four") }',
    )
    expect([data, errors.map(({ path }) => path), server.stored]).toEqual([
      { a: 3, b: null, c: null, d: 4 },
      [['b'], ['c']],
      ['one', 'four'],
    ])
  })

  it("gives a ScopesError GraphQL's own path, and leaves it readable for the program", async () => {
    let thrown
    const note = (_, _args, { reply }) => {
      try {
        return reply.request.scope.resolve(token('Missing'))
      } catch (error) {
        thrown = error
        throw error
      }
    }
    const routes = (app) =>
      app.register(mercurius, { schema: 'type Query { note: String }', resolvers: { Query: { note } } })
    const { errors } = await ask(await serveLedger({ routes }), '{ note }')
    expect(errors).toEqual([{ message: thrown.message, path: ['note'], locations: [{ line: 1, column: 3 }] }])
    expect(thrown.path).toEqual(expect.any(Array))
  })
})

describe.each([httpLink, httpBatchLink, httpBatchStreamLink].map((link) => [link.name, link]))(
  'tRPC by %s',
  (_name, link) => {
    it('stores just the procedures that it reports as done', async () => {
      const { url, stored, idle, logs } = await serveLedger({ binds: [notesBinding(trpc.Notes)], routes: trpc.trpc })
      const client = createTRPCClient({ links: [link({ url: `${url}/trpc` })] })
      const outcomes = await Promise.all(
        ['one', 'throws', 'refused', 'four'].map((text) =>
          client.add.mutate(text).then(
            () => stored.includes(text),
            ({ message }) => message,
          ),
        ),
      )
      await idle()
      expect([outcomes, stored.sort(), logs]).toEqual([[true, 'no', 'disk full', true], ['four', 'one'], []])
    })
  },
)

it.each([
  [false, 'ended', ['late']],
  [true, 'broken off', []],
])("a streamed tRPC mutation on the request's own scope: refused %s, it is %s", async (refused, end, rows) => {
  const t = initTRPC.create()
  const save = t.procedure.mutation(async ({ ctx }) => {
    await turns()
    const work = workOf(ctx.req).write('late')
    if (refused) refusing(work)
    return 'saved'
  })
  const trpcOptions = { router: t.router({ save }), createContext: ({ req }) => ({ req }) }
  const { get, stored } = await serveLedger({ routes: (app) => app.register(fastifyTRPCPlugin, { trpcOptions }) })
  const headers = { 'content-type': 'application/json', 'trpc-accept': 'application/jsonl' }
  const response = await get('/save?batch=1', { method: 'POST', body: '{}', headers })
  expect([
    await response.text().then(
      () => 'ended',
      () => 'broken off',
    ),
    stored,
  ]).toEqual([end, rows])
})

it('each WebSocket message commits before its answer', async () => {
  const { port, stored, idle, steps } = await serveLedger({
    binds: [notesBinding(sockets.Notes)],
    routes: sockets.notesSocket,
  })
  const socket = new WebSocket(`ws://127.0.0.1:${port}/notes`)
  await once(socket, 'open')
  const say = async (text) => {
    socket.send(text)
    return [JSON.parse((await once(socket, 'message'))[0]), [...stored]]
  }
  expect(await say('one')).toEqual([{ id: 3 }, ['one']])
  for (const text of ['throws', 'refused']) expect(await say(text)).toEqual([{ error: 'not stored' }, ['one']])
  socket.send('last')
  socket.close()
  await once(socket, 'close')
  await idle()
  expect([stored, steps.filter((step) => step === 'close').length]).toEqual([['one', 'last'], 4])
})
