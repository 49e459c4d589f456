import { connect } from 'node:http2'
import { injected } from 'fastify-scopes'
import { onTestFinished } from 'vitest'
import { serveLedger, Work } from './ledger.js'

export const serveHandler = (handler, options = {}, more = {}) =>
  serveLedger({ routes: (app) => app.get('/', options, handler), ...more })

export const writing = (handler) =>
  injected([Work], (work, request, reply) => handler(request, reply, work.write('row')))

export const HOOKS = [
  ['no hook', {}],
  ['an onSend hook', { onSend: async () => {} }],
]

export function overHttp2(server) {
  const session = connect(server.url).on('error', () => {})
  onTestFinished(() => session.destroy())
  const stream = session.request({ ':path': '/' }).on('error', () => {})
  const headers = new Promise((resolve) => stream.on('response', resolve))
  return { headers, closed: new Promise((resolve) => stream.resume().on('close', () => resolve(stream.rstCode))) }
}

export const HTTP2 = { server: { http2: true, forceCloseConnections: false } }
