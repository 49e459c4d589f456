import Fastify from 'fastify'
import { server as handWired } from './hand.js'

/** An application that has a hook from the start, as it does with @fastify/cors or @fastify/cookie. */
export const hooked = () => Fastify().addHook('onRequest', (_request, _reply, done) => done())

export const server = (graph) => handWired(graph, hooked())
