import { server as injected } from './fastify-scopes.js'
import { hooked } from './hand-behind-hook.js'

export const server = (graph) => injected(graph, hooked())
