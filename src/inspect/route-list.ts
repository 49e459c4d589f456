import type { RouteDescription } from '../graph/describe/describe.js'

/** A name must not be able to start a line of its own, or to steer the terminal. */
const plain = (text: string): string => text.replace(/\p{Cc}/gu, ' ')

export function toRouteList(routes: readonly RouteDescription[]): string {
  if (routes.length === 0) return 'No routes.'
  return routes
    .flatMap(({ method, url, constraints = {}, modules, setups, hooks }) => [
      `${method} ${url}`,
      ...Object.entries(constraints).map(([name, value]) => `  for ${name}: ${value}`),
      `  under: ${modules.join(' > ')}`,
      // The command runs no `setup`, since one may connect to something.
      ...setups.map((module) => `  setup: the hooks that ${module} adds`),
      ...hooks.map(({ hook, name }) => `  ${hook}: ${name}`),
    ])
    .map(plain)
    .join('\n')
}
