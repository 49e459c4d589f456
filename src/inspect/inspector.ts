import { readFile } from 'node:fs/promises'
import type { FastifyPluginAsync, RouteShorthandOptions } from 'fastify'
import { invalidOption } from '../errors/wiring.js'

/** Each build of the library lies one folder below `dist`. */
const PAGE_FOLDER = new URL('../inspect/page/', import.meta.url)

export interface InspectorOptions {
  /** Where the page is. Default: `/_scopes`. */
  readonly path?: string | undefined
  /** Guards the page and its data. The hooks of the context that it is registered in apply too. */
  readonly onRequest?: RouteShorthandOptions['onRequest']
}

const FILES = {
  '': ['index.html', 'text/html'],
  'style.css': ['style.css', 'text/css'],
  'main.js': ['main.js', 'text/javascript'],
  'layout.js': ['layout.js', 'text/javascript'],
  'drawing.js': ['drawing.js', 'text/javascript'],
  'dagre.js': ['dagre.js', 'text/javascript'],
} as const

const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; frame-ancestors 'none'"

/**
 * Serves a page that draws the graph. It shows names, never values; still, keep it from the public.
 * @example await app.register(scopesInspector, { onRequest: requireAdmin })
 */
export const scopesInspector: FastifyPluginAsync<InspectorOptions> = async (app, { path = '/_scopes', onRequest }) => {
  if (!app.hasDecorator('container')) throw invalidOption('scopesInspector', 'registered after fastifyScopes')
  if (!/^(\/[\w.~-]+)+$/.test(path)) throw invalidOption('The path of the inspector', 'a plain path such as /_scopes')
  const options = { schema: { hide: true } as object, ...(onRequest && { onRequest }) }

  app.addHook('onSend', async (_request, reply) => {
    reply.headers({
      'cache-control': 'no-store',
      'content-security-policy': POLICY,
      'x-content-type-options': 'nosniff',
    })
  })
  // One route serves all of it, so that the page itself hardly shows in the list of routes.
  app.get<{ Params: { file?: string } }>(`${path}/:file?`, options, async (request, reply) => {
    const { file = '' } = request.params
    if (file === 'graph.json') return app.container.describe()
    if (file === 'scopes.json') return app.container.openScopes()
    if (!Object.hasOwn(FILES, file)) return reply.code(404).send()
    // The page's links are relative, which keeps them right behind a proxy that adds a prefix.
    if (file === '' && !request.url.split('?')[0]?.endsWith('/'))
      return reply.redirect(`.${path.slice(path.lastIndexOf('/'))}/`)
    const [name, type] = FILES[file as keyof typeof FILES]
    return reply.type(`${type}; charset=utf-8`).send(await readFile(new URL(name, PAGE_FOLDER)))
  })
}
