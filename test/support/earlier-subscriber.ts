// Stands for a tracing tool that hears of each Fastify instance before the library does, and adds hooks unseen.
// The plugin then follows requests in its other way, so the HTTP tests run a second time with this loaded.
import { subscribe } from 'node:diagnostics_channel'

subscribe('fastify.initialization', ({ fastify }) => {
  fastify.addUnseenHook = fastify.addHook
})
