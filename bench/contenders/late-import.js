import Fastify from 'fastify'

/** The library is loaded after the instance was made, so it cannot know what hooks that has. */
export async function server(graph) {
  const app = Fastify()
  return (await import('./fastify-scopes.js')).server(graph, app)
}
