import { once } from 'node:events'
import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js'
import { describe, expect, it, onTestFinished } from 'vitest'
import { turns } from '../../support/boot.js'
import { json, POST, pause } from '../../support/http.js'
import { serveLedger } from '../../support/ledger.js'
import * as mcp from '../.pages/mcp.js'
import * as events from '../.pages/server-sent-events.js'
import { notesBinding } from './notes.js'

const SLOW = { commit: () => turns(20) }
const textOf = (pending) => pending.then((response) => response.text()).catch(() => 'broken off')

describe('@fastify/sse', () => {
  const serveEvents = (more = {}) =>
    serveLedger({ ...SLOW, binds: [notesBinding(events.Notes, more)], routes: events.noteImports })

  it.each([
    [['a', 'b'], 'event: read\ndata: "a"\n\nevent: read\ndata: "b"\n\n', ['a', 'b']],
    [['a', 'throws'], 'broken off', []],
    [['a', 'refused'], 'broken off', []],
  ])('ends the response to %j only if all is stored', async (texts, body, rows) => {
    const { get, stored, idle } = await serveEvents()
    expect({ body: await textOf(get('/all', json(texts))), stored: [...stored] }).toEqual({ body, stored: rows })
    await idle()
    expect(stored).toEqual(rows)
  })

  it('rolls back if the client leaves', async () => {
    const stop = pause()
    const { send, steps, idle } = await serveEvents({ add: async (text) => text === 'b' && stop.wait() })
    const client = await send(POST('["a","b"]', { path: '/all' }))
    await Promise.all([stop.reached, once(client.socket, 'data')])
    await client.leave()
    stop.resume()
    await idle()
    expect(steps).toEqual(['roll back', 'close'])
  })

  it('says of each unit of work whether it is stored', async () => {
    const { get, stored } = await serveEvents()
    const body = await textOf(get('/each', json(['a', 'throws', 'refused', 'b'])))
    expect({ events: body.match(/(?<=event: )\w+/g), stored }).toEqual({
      events: ['stored', 'failed', 'failed', 'stored'],
      stored: ['a', 'b'],
    })
  })
})

it.each([
  ['hello', true, ['hello']],
  ['the model fails', true, []],
  ['throws', false, []],
  ['refused', false, []],
])('the AI SDK’s answer "%s" is stored only if it ends without an error', async (delta, ends, rows) => {
  async function* chunks() {
    yield { type: 'text-start', id: '1' }
    yield { type: 'text-delta', id: '1', delta }
    if (delta === 'the model fails') throw new Error('no')
    yield { type: 'text-end', id: '1' }
  }
  const { get, stored, idle } = await serveLedger({
    ...SLOW,
    binds: [notesBinding(events.Notes)],
    routes: (app) => events.chat(app, () => ReadableStream.from(chunks())),
  })
  const body = await textOf(get('/chat', json({})))
  expect({ ends: body !== 'broken off', stored: [...stored] }).toEqual({ ends, stored: rows })
  await idle()
  expect(stored).toEqual(rows)
})

it('the AI SDK’s whole answer is stored although its client leaves', async () => {
  const stop = pause()
  async function* chunks() {
    yield { type: 'text-start', id: '1' }
    yield { type: 'text-delta', id: '1', delta: 'hel' }
    await stop.wait()
    yield { type: 'text-delta', id: '1', delta: 'lo' }
    yield { type: 'text-end', id: '1' }
  }
  const { send, stored, logs, idle } = await serveLedger({
    binds: [notesBinding(events.Notes)],
    routes: (app) => events.chat(app, () => ReadableStream.from(chunks())),
  })
  const client = await send(POST('{}', { path: '/chat' }))
  await Promise.all([stop.reached, once(client.socket, 'data')])
  await client.leave()
  await turns(20)
  stop.resume()
  await idle()
  expect({ stored, logs }).toEqual({ stored: ['hello'], logs: [] })
})

it.each([false, true])('an MCP call’s scope ends if its client leaves (JSON: %s)', async (enableJsonResponse) => {
  const stop = pause()
  const { send, steps, idle } = await serveLedger({
    binds: [notesBinding(mcp.Notes, { add: stop.wait })],
    routes: (app) => app.register(mcp.mcp, { enableJsonResponse }),
  })
  const params = { name: 'add_note', arguments: { text: 'one' } }
  const call = POST(JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'tools/call', params }), { path: '/mcp' })
  const client = await send(call.replace('\r\n', '\r\naccept: application/json, text/event-stream\r\n'))
  await stop.reached
  await client.leave()
  await turns(20)
  stop.resume()
  await idle()
  expect(steps).toEqual(['commit', 'close'])
})

it('each MCP tool call commits before its result, and a failed one stores nothing', async () => {
  const { url, stored, steps, idle } = await serveLedger({ ...SLOW, binds: [notesBinding(mcp.Notes)], routes: mcp.mcp })
  const client = new Client({ name: 'test', version: '1.0.0' })
  await client.connect(new StreamableHTTPClientTransport(new URL(`${url}/mcp`)))
  onTestFinished(() => client.close())
  const results = []
  for (const text of ['one', 'throws', 'refused']) {
    const { content, isError = false } = await client.callTool({ name: 'add_note', arguments: { text } })
    results.push({ text: content[0].text, isError, stored: [...stored] })
  }
  await idle()
  expect(results).toEqual([
    { text: 'Stored as note 3.', isError: false, stored: ['one'] },
    { text: 'The call failed.', isError: true, stored: ['one'] },
    { text: 'The call failed.', isError: true, stored: ['one'] },
  ])
  expect(steps.filter((step) => step === 'close')).toHaveLength(3)
})
