import type { RouteDescription } from '../graph/describe.js'

/** A name must not be able to start a line of its own, or to steer the terminal. */
const plain = (text: string): string => text.replace(/\p{Cc}/gu, ' ')

export function toRouteList(routes: readonly RouteDescription[]): string {
  if (routes.length === 0) return 'No routes.'
  return routes
    .flatMap(({ method, url, modules, hooks }) => [
      `${method} ${url}`,
      `  under: ${modules.join(' > ')}`,
      ...hooks.map(({ hook, name }) => `  ${hook}: ${name}`),
    ])
    .map(plain)
    .join('\n')
}
