// A TCP proxy in front of PostgreSQL, which counts round trips and breaks connections on request.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/**
 * `cutBefore`, `cutAfter`, `holdBefore` and `holdAfter` each act once, on the next bytes from a client that match
 * their pattern: before those reach the server, or in place of their answer. Each gives a promise for that moment. A
 * hold's promise gives `{ resume, cutClient }`, and `cutClient` leaves the server's side open.
 *
 * `isDown` refuses all traffic, `target` is the port that new connections go to, and `chaos()` is asked about every
 * packet in either direction, and cuts the connection by returning true.
 */
export async function startProxy(atEnd, target) {
  const rules = []
  const sockets = new Set()
  const rule =
    (when, act) =>
    (pattern, { staysDown = false } = {}) =>
      new Promise((reached) => rules.push({ when, act, pattern, staysDown, reached }))
  const proxy = {
    target,
    trips: 0,
    isDown: false,
    chaos: () => false,
    cutBefore: rule('before', 'cut'),
    cutAfter: rule('after', 'cut'),
    holdBefore: rule('before', 'hold'),
    holdAfter: rule('after', 'hold'),
    cutAll() {
      for (const socket of sockets) socket.destroy()
    },
  }

  function serve(client) {
    const server = connect({ port: proxy.target, host: '127.0.0.1', noDelay: true })
    const held = new Map()
    let [onAnswer, isAnswered, keepsServer] = [undefined, true, false]
    const cut = () => {
      client.destroy()
      if (!keepsServer) server.destroy()
    }
    const forward = (to, data) => (held.has(to) ? held.get(to).push(data) : to.write(data))
    const apply = ({ act, staysDown, reached }, to, data) => {
      proxy.isDown ||= staysDown
      if (act === 'cut') return reached(cut())
      held.set(to, [data])
      const resume = () => {
        to.write(Buffer.concat(held.get(to)))
        held.delete(to)
      }
      const cutClient = () => {
        keepsServer = true
        cut()
      }
      reached({ resume, cutClient })
    }
    client.on('data', (data) => {
      if (proxy.isDown || proxy.chaos()) return cut()
      if (isAnswered) proxy.trips++
      isAnswered = false
      const index = rules.findIndex(({ pattern }) => pattern.test(data.toString('latin1')))
      const [found] = index === -1 ? [] : rules.splice(index, 1)
      if (found?.when === 'before') return apply(found, server, data)
      onAnswer ??= found
      forward(server, data)
    })
    server.on('data', (data) => {
      if (proxy.chaos()) return cut()
      const found = onAnswer
      onAnswer = undefined
      isAnswered = true
      if (found === undefined) forward(client, data)
      else apply(found, client, data)
    })
    for (const socket of [client, server]) {
      sockets.add(socket)
      socket.on('error', cut).on('close', () => sockets.delete(socket) && cut())
    }
  }

  const listener = createServer({ noDelay: true }, serve).listen(0, '127.0.0.1')
  await once(listener, 'listening')
  atEnd(() => {
    listener.close()
    proxy.cutAll()
  })
  const { port } = listener.address()
  return Object.assign(proxy, { port, url: `postgres://shop@127.0.0.1:${port}/postgres` })
}
