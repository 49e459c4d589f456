// Keeps Fastify's tests on loopback. One that would listen or connect elsewhere fails alone too, and so is left out.
import dns from 'node:dns'
import { Server, Socket } from 'node:net'

const isLoopback = (host) => /^(localhost|127(\.\d+){3}|::1|::ffff:127(\.\d+){3})$/i.test(host)

function check(host) {
  if (!isLoopback(host)) throw new Error(`Left out: ${host} is not loopback`)
}

const { connect } = Socket.prototype
Socket.prototype.connect = function (...args) {
  const [first, second] = args.flat()
  const options = typeof first === 'object' ? first : { host: typeof second === 'string' ? second : undefined }
  if (!options.path) check(options.host || 'localhost')
  return connect.apply(this, args)
}

const { listen } = Server.prototype
Server.prototype.listen = function (first, ...rest) {
  if (typeof first === 'object' && !first.path) check(first.host || '::')
  // A port alone would mean every interface.
  const host = typeof first === 'number' && typeof rest[0] !== 'string' ? ['localhost'] : []
  return listen.call(this, first, ...host, ...rest)
}

const { lookup } = dns
dns.lookup = (host, ...rest) => check(host) ?? lookup(host, ...rest)
