import Fastify from 'fastify'
import { job } from './hand.js'

/** The cheapest wiring there is: no hook, and the unit ends in the handler's `finally`, before the reply is made. */
export const server = (graph) =>
  Fastify()
    .get('/', job(graph))
    .get('/plain', async () => ({ ok: true }))
