// Each function makes one visit to a server, and notes in the ledger what it saw. A response that is cut short is no answer.
import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { connect as connectHttp2, constants } from 'node:http2'
import { connect } from 'node:net'
import { setImmediate as turn } from 'node:timers/promises'
import WebSocket from 'ws'
import { KINDS, REFUSED, SESSION_KINDS } from './server.js'

const BODIES = { GET: '', HEAD: '', POST: '{"a":1}', PUT: '{"a":' }
/** A client cannot tell how these ended without their body. */
const NEEDS_BODY = /^(fail|late|unitConflict)/
const ignore = () => {}

let seed = 1
export function pick(choices) {
  seed = (seed * 48_271) % 2_147_483_647
  return choices[seed % choices.length]
}

async function someTurns() {
  for (let turns = pick([1, 2, 3, 4, 6, 9]); turns > 0; turns--) await turn()
}

export class Clients {
  agent = new Agent({ keepAlive: true, scheduling: 'fifo' })

  constructor(ledger, ports, cookies) {
    Object.assign(this, { ledger, ports, cookies })
    this.http2 = connectHttp2(`http://127.0.0.1:${ports.http2}`).on('error', ignore)
  }

  visit() {
    const server = pick(Object.keys(this.ports))
    if (server === 'http2') return this.overHttp2(pick([false, false, false, true]))
    if (server === 'plain' && pick([true, ...Array(15).fill(false)])) return this.overWebSocket(pick([false, true]))
    return pick([this.stay, this.stay, this.stay, this.leave]).call(this, server)
  }

  close() {
    this.agent.destroy()
    this.http2.destroy()
  }

  randomRequest(server) {
    const kind = pick(server === 'sessions' ? ['cart', ...SESSION_KINDS] : [...KINDS, 'absent'])
    const method = pick(['GET', 'GET', 'POST', 'POST', 'PUT', NEEDS_BODY.test(kind) ? 'GET' : 'HEAD'])
    const id = this.ledger.open(kind)
    const path = `/${kind}?id=${id}${pick(['', '', '&hook=pass', '&hook=pass', '&hook=refuse'])}`
    const body = BODIES[method]
    const headers = body ? { 'content-type': 'application/json', 'content-length': body.length } : {}
    if (server === 'sessions') headers.cookie = pick(this.cookies)
    return { id, method, path, body, headers }
  }

  note(id, status, text) {
    this.ledger.saw(id, status < 400 && text !== REFUSED ? 'success' : 'error')
  }

  stay(server) {
    const { id, body, ...options } = this.randomRequest(server)
    const read = (response) => {
      let text = ''
      response.on('data', (chunk) => (text += chunk)).on('end', () => this.note(id, response.statusCode, text))
    }
    const sent = request({ ...options, host: '127.0.0.1', port: this.ports[server], agent: this.agent }, read)
    return new Promise((resolve) => sent.on('error', ignore).on('close', resolve).end(body))
  }

  /** Sends one request or several pipelined, the last perhaps cut short, and leaves a few turns later. */
  async leave(server) {
    const texts = Array.from({ length: pick([1, 1, 1, 4]) }, () => {
      const { method, path, body, headers } = this.randomRequest(server)
      const lines = Object.entries({ host: 'soak', ...headers }).map(([name, value]) => `${name}: ${value}\r\n`)
      return `${method} ${path} HTTP/1.1\r\n${lines.join('')}\r\n${body}`
    })
    const socket = connect(this.ports[server], '127.0.0.1').on('error', ignore)
    await new Promise((resolve) => socket.write(texts.join('').slice(0, pick([undefined, undefined, -2])), resolve))
    await someTurns()
    if (!socket.destroyed) socket.resume()[pick(['destroy', 'resetAndDestroy', 'resetAndDestroy'])]()
  }

  async overHttp2(leaves) {
    // Node ends a connection on which too many streams have been reset.
    if (this.http2.closed || this.http2.destroyed) {
      this.http2 = connectHttp2(`http://127.0.0.1:${this.ports.http2}`).on('error', ignore)
    }
    const { id, method, path, body, headers } = this.randomRequest('http2')
    const stream = this.http2.request({ ':method': method, ':path': path, ...headers }).on('error', ignore)
    const closed = new Promise((resolve) => stream.on('close', resolve))
    let [status, text] = [undefined, '']
    stream.on('response', (head) => (status = head[':status'])).on('data', (chunk) => (text += chunk))
    if (body) stream.end(body)
    if (leaves) await someTurns().then(() => stream.close(constants.NGHTTP2_CANCEL))
    await closed
    if (!leaves && status !== undefined && stream.rstCode === 0 && !stream.aborted) this.note(id, status, text)
  }

  async overWebSocket(leaves) {
    const socket = new WebSocket(`ws://127.0.0.1:${this.ports.plain}/socket`).on('error', ignore)
    const closed = new Promise((resolve) => socket.on('close', resolve))
    if (!(await once(socket, 'open').catch(ignore))) return
    let waiting = 8
    socket.on('message', (text) => {
      const { id, saw } = JSON.parse(text)
      this.ledger.saw(id, saw)
      if (--waiting === 0) socket.close()
    })
    for (let count = 0; count < waiting; count++) {
      socket.send(JSON.stringify({ id: this.ledger.open('message'), conflicts: pick([false, false, true]) }))
    }
    if (leaves) await someTurns().then(() => socket.terminate())
    await closed
  }
}
