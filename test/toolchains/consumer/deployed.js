// An application that uses all three entries, on a real socket and a real database, and checks its own answers.
// It has no top-level await, which a CommonJS bundle cannot hold.
import assert from 'node:assert/strict'
import { EventEmitter, once } from 'node:events'
import { connect } from 'node:net'
import Fastify from 'fastify'
import {
  bind,
  current,
  defineModule,
  fastifyScopes,
  importFolder,
  route,
  ScopesError,
  SIGNAL,
  scopesInspector,
  setting,
} from 'fastify-scopes'
import { bindTransaction, Transaction } from 'fastify-scopes/postgres'
import { assertNoOpenScopes, createTestApp, verifyModule } from 'fastify-scopes/testing'
import pg from 'pg'
import required from './required.cjs'

const events = new EventEmitter()

class Notes {
  static inject = [Transaction]
  constructor(tx) {
    this.tx = tx
  }
  async add(text) {
    await this.tx.query('insert into notes values ($1)', [text])
  }
}

class Clerk {
  static inject = [current(Notes)]
  constructor(notes) {
    this.notes = notes
  }
}

class Controller {
  static inject = [Notes, Clerk, SIGNAL]
  constructor(notes, clerk, signal) {
    Object.assign(this, { notes, clerk, signal })
  }
  async add({ params: { text } }, reply) {
    await this.notes.add(text)
    assert.equal(this.clerk.notes(), this.notes)
    if (text === 'thrown') throw new Error('Refused')
    if (text === 'abandoned') {
      events.emit('waiting')
      await once(this.signal, 'abort')
      throw this.signal.reason
    }
    return reply.code(201).send({ text })
  }
}

const module = defineModule({
  name: 'app',
  binds: [
    bind(pg.Pool)
      .toFactory([setting('DATABASE_URL')], (connectionString) => new pg.Pool({ connectionString }))
      .singleton()
      .onDestroy((pool) => pool.end()),
    bindTransaction(Transaction, pg.Pool),
    bind(Notes)
      .perRequest()
      .onDestroy(() => void events.emit('disposed')),
    bind(Clerk).singleton(),
  ],
  routes: [route('POST', '/notes/:text', Controller, 'add')],
})

async function checkRequests(app, origin) {
  const pool = app.container.resolve(pg.Pool)
  await pool.query('drop table if exists notes; create table notes (text text unique deferrable initially deferred)')
  let disposals = 0
  events.on('disposed', () => disposals++)
  const statuses = []
  // The second is refused only by COMMIT, after its handler has sent 201.
  for (const text of ['tea', 'tea', 'thrown']) {
    const response = await fetch(`${origin}/notes/${text}`, { method: 'POST' })
    await response.arrayBuffer()
    statuses.push(response.status)
  }
  const socket = connect(app.server.address().port, '127.0.0.1')
  socket.write('POST /notes/abandoned HTTP/1.1\r\nHost: localhost\r\nContent-Length: 0\r\n\r\n')
  await once(events, 'waiting')
  socket.destroy()
  await app.container.idle()
  const { rows } = await pool.query('select text from notes')
  assert.deepEqual({ statuses, rows, disposals }, { statuses: [201, 500, 500], rows: [{ text: 'tea' }], disposals: 4 })
}

/** Fetches the page and all that it links to or imports, as a browser would. */
async function checkInspector(origin) {
  const names = new Set(['', 'graph.json'])
  for (const name of names) {
    const response = await fetch(`${origin}/_scopes/${name}`)
    assert.equal(response.status, 200, name)
    const links = (await response.text()).matchAll(/(?:href="|src="|from '\.\/)([\w-]+\.(?:js|css))/g)
    for (const [, link] of links) names.add(link)
  }
  assert(names.has('style.css') && names.has('dagre.js'), [...names].join())
}

async function checkTesting() {
  const overrides = [bind(Notes).toValue({ add() {} })]
  const app = await createTestApp(module, { overrides, settings: process.env })
  assert.equal((await app.inject({ method: 'POST', url: '/notes/milk' })).statusCode, 201)
  await assertNoOpenScopes(app)
  await app.close()
}

/** The caller looks at the names, files and lines in this. */
function printMistake() {
  try {
    verifyModule(defineModule({ name: 'miswired', binds: [bind(Notes)] }))
  } catch (error) {
    assert(error instanceof ScopesError)
    console.log(error.stack)
  }
}

async function main() {
  assert.deepEqual(required, { bind, bindTransaction, verifyModule }, '`import` and `require` must give one copy')
  const app = Fastify().register(fastifyScopes, { module, strict: '0.3' }).register(scopesInspector)
  const origin = await app.listen({ port: 0, host: '127.0.0.1' })
  await checkRequests(app, origin)
  await checkInspector(origin)
  await app.close()
  await checkTesting()
  printMistake()
  const [plugIn] = await importFolder('plug-ins')
  assert.equal(plugIn.found, true)
  console.log('served and disposed')
}

main().catch((error) => {
  console.error(error)
  process.exit(1)
})
