// The text beside the picture. Every name reaches it as a text node, never as markup.
import { byName, colourOf, counted, countServices, unique } from './model.js'

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties)
  made.append(...children)
  return made
}

const note = (text) => element('small', {}, text)

function section(title, items, className = '') {
  if (items.length === 0) return []
  const list = element('ul', {}, ...items.map((item) => element('li', {}, ...[item].flat())))
  return [element('section', { className }, element('h3', {}, title), list)]
}

/** `hrefOf` gives the address that shows a module, a node or a route. */
export function detailsOf(model, { selected, route }, found, hrefOf) {
  const link = (item) => element('a', { href: hrefOf(item) }, item.type === 'module' ? item.key : item.name)
  const withNotes = (item, ...notes) => [link(item), ' ', note(notes.filter(Boolean).join(', '))]
  const located = (item) => withNotes(item, item.module ? `in ${item.module.key}` : 'module')
  const heading = (name, ...facts) => [element('h2', {}, name), element('p', {}, ...facts)]

  function ofNode(node) {
    const { name, type, lifetime, module, source, startTime, needs, users, routes, parts } = node
    const ends = (edges, end) =>
      edges
        .toSorted((a, b) => byName(a[end].module, b[end].module) || byName(a[end], b[end]))
        .map(({ kind, [end]: other }) =>
          withNotes(other, kind !== 'direct' && kind, other.module !== module && `in ${other.module.key}`),
        )
    const facts = [
      lifetime,
      source,
      node.async && 'asynchronous',
      startTime !== undefined && `started in ${startTime} ms`,
    ]
    const unused = type === 'service' && users.length + routes.length === 0
    return [
      ...heading(name, `${unique(facts.filter(Boolean)).join(', ')}, in module `, link(module)),
      ...section('Needs', ends(needs, 'to'), 'needs'),
      ...section('Used by', unused ? [note('No service, handler or route.')] : ends(users, 'from'), 'users'),
      ...section(type === 'handler' ? 'Runs for' : 'Routes that depend on it', routes.map(link), 'routes'),
      ...section('Includes, from bindTransaction', parts.map(note)),
    ]
  }

  function ofModule(module) {
    const others = (side, end) =>
      unique(module.nodes.flatMap((node) => node[side].map((edge) => edge[end].module)))
        .filter((other) => other !== module)
        .sort(byName)
        .map(link)
    return [
      ...heading(module.key, `module with ${countServices(module.nodes)}`),
      ...section('Needs', others('needs', 'to'), 'needs'),
      ...section('Used by', others('users', 'from'), 'users'),
      ...section('Exports', module.exports),
      ...section('Routes', module.routes.map(link), 'routes'),
      ...section('Contains', module.nodes.map(link)),
    ]
  }

  function ofRoute({ name, modules, hooks, handlers, builds, uses }) {
    const hookText = ({ hook, name, module }) => [name, ' ', note(module ? `${hook}, from ${module}` : hook)]
    return [
      ...heading(name, `Builds ${counted(builds.length, 'service')}, and uses ${uses.length} that it does not build.`),
      ...section('Under modules', modules),
      ...section('Hooks, in order', hooks.map(hookText)),
      ...section('Injects into', handlers.map(link)),
      ...section('Builds', builds.map(located)),
      ...section('Uses', uses.map(located)),
    ]
  }

  if (selected) return selected.type === 'module' ? ofModule(selected) : ofNode(selected)
  if (found)
    return [element('h2', {}, `Found: ${found.size}`), ...section('Matches', [...found].sort(byName).map(located))]
  if (route) return ofRoute(route)
  const filled = model.modules.filter(({ nodes }) => nodes.length > 0)
  return [
    ...heading(
      `${countServices(model.nodes)} in ${counted(filled.length, 'module')}`,
      'Click a module’s name to open or close it. Click a service to see what it needs and what uses it.',
    ),
    ...section(counted(model.warnings.length, 'warning'), model.warnings, 'warnings'),
  ]
}

export function legendOf({ nodes }) {
  const samples = new Map(nodes.map((node) => [node.lifetime, colourOf(node)]))
  return [...samples].sort().map(([lifetime, colour]) => {
    const item = element('li', {}, lifetime)
    item.dataset.colour = colour
    return item
  })
}
