import type { FastifyPluginAsync, RouteShorthandOptions } from 'fastify'
import { invalidOption } from '../errors/wiring.js'

/** The options of `scopesInspector`. */
export interface InspectorOptions {
  /** Where the page is. Default: `/_scopes`. */
  readonly path?: string | undefined
  /** Guards the page and its data. The hooks of the context that it is registered in apply too. */
  readonly onRequest?: RouteShorthandOptions['onRequest']
}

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
  // Only an application that registers the inspector loads its page. The comment keeps webpack's output in one file.
  const { PAGE_FILES } = await import(/* webpackMode: "eager" */ './page-files.js')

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
    const found = PAGE_FILES.get(file)
    if (found === undefined) return reply.code(404).send()
    // The page's links are relative, which keeps them right behind a proxy that adds a prefix.
    if (file === '' && !request.url.split('?')[0]?.endsWith('/'))
      return reply.redirect(`.${path.slice(path.lastIndexOf('/'))}/`)
    return reply.type(`${found.type}; charset=utf-8`).send(found.text)
  })
}
