// Turns `describe()` into what the page shows: modules, their nodes (services and handlers), edges and routes.

/** With more nodes than this, modules start closed. */
const MANY_NODES = 50

export const byName = (a, b) => a.name.localeCompare(b.name, 'en', { numeric: true })

export const unique = (items) => [...new Set(items)]

export function reachable(starts, next) {
  const found = new Set(starts)
  for (const item of found) for (const other of next(item)) found.add(other)
  return found
}

/** The address refers to things by `key`, which is the name: ids change whenever a binding is added. */
function assignKeys(items) {
  const taken = new Set()
  for (const item of items) {
    item.key = item.name
    for (let count = 2; taken.has(item.key); count++) item.key = `${item.name} (${count})`
    taken.add(item.key)
  }
}

/** Orders namesakes by what they are, so that their keys do not depend on the order of the bindings. */
const signatureOf = ({ lifetime, needs }) => [lifetime, ...needs.map(({ to }) => to.name)].join()

function routeName({ method, url, constraints = {} }) {
  const limits = Object.entries(constraints).map(([name, value]) => `${name} ${value}`)
  return `${method} ${url}${limits.length === 0 ? '' : ` (${limits.join(', ')})`}`
}

export function modelOf(description) {
  const modules = description.modules.map((module) => ({ ...module, type: 'module', nodes: [], routes: [] }))
  const byId = new Map()
  const addNode = (data) => {
    const node = { ...data, module: modules[data.moduleId], needs: [], users: [], parts: [], routes: [] }
    node.module.nodes.push(node)
    byId.set(node.id, node)
  }
  const handlers = description.handlers.filter(({ edges }) => edges.length > 0)
  for (const binding of description.bindings) if (binding.partOf === undefined) addNode({ ...binding, type: 'service' })
  for (const handler of handlers) addNode({ ...handler, type: 'handler', lifetime: 'handler or hook' })
  const nodes = [...byId.values()]
  for (const { id, name, partOf } of description.bindings.filter((binding) => binding.partOf !== undefined)) {
    byId.get(partOf).parts.push(name)
    byId.set(id, byId.get(partOf))
  }

  for (const { from, to, kind } of [...description.edges, ...handlers.flatMap(({ edges }) => edges)]) {
    const edge = { from: byId.get(from), to: byId.get(to), kind }
    if (from !== to && edge.from === edge.to) continue
    edge.from.needs.push(edge)
    edge.to.users.push(edge)
  }

  const nodesOf = (ids) => unique(ids.flatMap((id) => byId.get(id) ?? []))
  const routes = description.routes.map((data) => {
    const builds = nodesOf(data.builds.filter((id) => description.bindings[id].partOf === undefined))
    const uses = nodesOf(data.uses).filter((node) => !builds.includes(node))
    const route = { ...data, name: routeName(data), builds, uses, handlers: nodesOf(data.handlers) }
    route.nodes = new Set([...route.handlers, ...builds, ...uses])
    for (const node of reachable(route.nodes, ({ needs }) => needs.map(({ to }) => to))) node.routes.push(route)
    return route
  })

  assignKeys(modules)
  assignKeys(routes)
  for (const module of modules) {
    assignKeys(module.nodes.sort((a, b) => byName(a, b) || signatureOf(a).localeCompare(signatureOf(b))))
    module.routes = routes.filter((route) => route.module === module.name)
  }
  return { modules, nodes, routes, warnings: description.warnings }
}

/** The modules to draw, each with its nodes. With a route, those are only what a request to it touches. */
export function contentsOf({ modules }, route) {
  const all = modules.map((module) => [module, module.nodes.filter((node) => route?.nodes.has(node) ?? true)])
  return new Map(all.filter(([, nodes]) => nodes.length > 0))
}

export function openAtFirst(contents) {
  const isLarge = contents.size > 1 && [...contents.values()].flat().length > MANY_NODES
  return new Set(isLarge ? [] : contents.keys())
}

export function search({ modules, nodes }, text) {
  const query = text.trim().toLowerCase()
  if (query === '') return undefined
  const matches = ({ name, parts = [] }) => [name, ...parts].some((one) => one.toLowerCase().includes(query))
  return new Set([...modules, ...nodes].filter(matches))
}

export function colourOf({ type, lifetime }) {
  if (type === 'handler') return 'handler'
  if (lifetime.endsWith('singleton')) return 'global'
  if (lifetime === 'per request' || lifetime === 'per scope') return 'request'
  if (lifetime === 'transient' || lifetime === 'per resolution') return 'transient'
  return lifetime.startsWith('per ') ? 'keyed' : 'passive'
}

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? '' : 's'}`

export const serviceCount = (nodes) => nodes.filter(({ type }) => type === 'service').length

export const countServices = (nodes) => counted(serviceCount(nodes), 'service')
