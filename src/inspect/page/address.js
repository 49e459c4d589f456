// The view is kept in the address's fragment, which never reaches the server:
// #module=orders&name=OrderStore&open=orders&open=database&route=GET+/orders&find=store
import { contentsOf, openAtFirst } from './model.js'

const withKey = (items, key) => items.find((item) => item.key === key)

/** A node that has moved to another module is still found, if no other has its name. */
function findNode(model, module, key) {
  const namesakes = model.nodes.filter((node) => node.key === key)
  return withKey(module?.nodes ?? [], key) ?? (namesakes.length === 1 ? namesakes[0] : undefined)
}

/** Gives `{ route, selected, open, find }`, and as `missing` the name of anything that the application no longer has. */
export function readAddress(model, fragment) {
  const fields = new URLSearchParams(fragment.slice(1))
  const module = withKey(model.modules, fields.get('module'))
  const selected = fields.has('name') ? findNode(model, module, fields.get('name')) : module
  const wanted = withKey(model.routes, fields.get('route'))
  const route = selected?.module === undefined || wanted?.nodes.has(selected) ? wanted : undefined
  const open = fields.has('open')
    ? new Set(fields.getAll('open').flatMap((key) => withKey(model.modules, key) ?? []))
    : openAtFirst(contentsOf(model, route))
  if (selected?.module !== undefined) open.add(selected.module)
  const missing = [selected ? null : (fields.get('name') ?? fields.get('module')), wanted ? null : fields.get('route')]
  return { route, selected, open, find: fields.get('find') ?? '', missing: missing.filter(Boolean) }
}

/** Without `open`, the modules are as the view would start. */
export function addressOf(model, { route, selected, open, find }) {
  const fields = new URLSearchParams()
  if (route) fields.set('route', route.key)
  if (selected) fields.set('module', (selected.module ?? selected).key)
  if (selected?.module) fields.set('name', selected.key)
  if (open) {
    const usual = openAtFirst(contentsOf(model, route))
    const isUsual = open.size === usual.size && [...open].every((module) => usual.has(module))
    const keys = open.size === 0 ? [''] : [...open].map(({ key }) => key).sort()
    if (!isUsual) for (const key of keys) fields.append('open', key)
  }
  if (find) fields.set('find', find)
  return `#${String(fields).replaceAll('%2F', '/')}`
}
