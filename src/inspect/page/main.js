import { colourOf, draw } from './drawing.js'

const byId = (id) => document.getElementById(id)
const [canvas, svg, search, routePicker] = ['canvas', 'graph', 'search', 'route'].map(byId)

function element(tag, text, ...children) {
  const made = Object.assign(document.createElement(tag), { textContent: text })
  made.append(...children)
  return made
}

const section = (title, items) =>
  items.length === 0 ? [] : [element('h2', title), element('ul', '', ...items.map((item) => element('li', '', item)))]

const hookText = ({ hook, name, module }) => `${hook}: ${name}${module === undefined ? '' : ` (module ${module})`}`

async function load(file) {
  const response = await fetch(file)
  if (!response.ok) throw new Error(`${file} answered ${response.status}`)
  return response.json()
}

async function countScopes() {
  const describe = ({ total, byKind }) =>
    [`Open scopes: ${total}`, ...Object.entries(byKind).map(([kind, count]) => `${count} ${kind}`)].join(' · ')
  byId('scopes').textContent = await load('scopes.json').then(describe, () => 'Open scopes: the server does not answer')
  setTimeout(countScopes, 1000)
}

function start(description) {
  const bindings = new Map(description.bindings.map((binding) => [binding.id, binding]))
  let drawing
  let scale = 1
  let chosen

  function zoom(to) {
    scale = Math.min(Math.max(to, 0.1), 3)
    svg.setAttribute('width', drawing.width * scale)
    svg.setAttribute('height', drawing.height * scale)
  }

  function choose(id) {
    chosen = id
    highlight()
    drawing.boxes.get(id)?.scrollIntoView({ block: 'nearest', inline: 'nearest' })
  }

  function link(id, note = '') {
    const button = element('button', `${bindings.get(id).name}${note}`)
    button.addEventListener('click', () => choose(id))
    return button
  }

  function detailsOfChosen() {
    const { name, lifetime, module, source, async, startTime } = bindings.get(chosen)
    const links = (here, there) =>
      description.edges
        .filter((edge) => edge[here] === chosen)
        .map((edge) => link(edge[there], edge.kind === 'direct' ? '' : ` (${edge.kind})`))
    const facts = [lifetime, `module ${module}`, source, ...(async ? ['asynchronous'] : [])]
    if (startTime !== undefined) facts.push(`started in ${startTime} ms`)
    return [
      element('h2', name),
      element('p', [...new Set(facts)].join(', ')),
      ...section('Needs', links('from', 'to')),
      ...section('Needed by', links('to', 'from')),
    ]
  }

  function highlight() {
    const query = search.value.trim().toLowerCase()
    const matches = ({ name, module }) => query !== '' && `${name}\n${module}`.toLowerCase().includes(query)
    const found = new Set([...drawing.boxes.keys()].filter((id) => matches(bindings.get(id))))
    const route = description.routes[routePicker.value]
    const touching = drawing.edges.filter(({ from, to }) => from === chosen || to === chosen)
    const near = new Set([chosen, ...touching.flatMap(({ from, to }) => [from, to])])
    for (const [id, box] of drawing.boxes) {
      box.classList.toggle('chosen', id === chosen)
      box.classList.toggle('found', found.has(id))
      box.classList.toggle('faded', chosen === undefined ? query !== '' && !found.has(id) : !near.has(id))
    }
    for (const edge of drawing.edges) {
      edge.element.classList.toggle('lit', touching.includes(edge))
      edge.element.classList.toggle('faded', (chosen !== undefined || query !== '') && !touching.includes(edge))
    }

    const whole = route
      ? `Builds ${route.builds.length}, uses ${route.uses.length} that outlive it`
      : `Services: ${bindings.size}, modules: ${description.modules.length}`
    byId('summary').textContent = query === '' ? whole : `Found: ${found.size}`
    const links = (ids) => [...ids].map((id) => link(id))
    const listed =
      query === '' && route
        ? [
            ...section('Under modules', route.modules),
            ...section('Hooks', route.hooks.map(hookText)),
            ...section('Builds', links(route.builds)),
            ...section('Uses', links(route.uses)),
          ]
        : section('Matches', links(found))
    byId('details').replaceChildren(...(chosen === undefined ? listed : detailsOfChosen()))
    return found
  }

  /** With a route picked, only what a request to it touches is drawn. */
  function redraw() {
    const route = description.routes[routePicker.value]
    const shown = new Set(route ? [...route.builds, ...route.uses] : bindings.keys())
    const edges = description.edges.filter(({ from, to }) => shown.has(from) && shown.has(to))
    drawing = draw(
      svg,
      { ...description, bindings: [...shown].map((id) => bindings.get(id)), edges },
      canvas.clientWidth - 16,
    )
    zoom(1)
    choose(undefined)
  }

  routePicker.append(...description.routes.map(({ method, url }, index) => new Option(`${method} ${url}`, index)))
  for (const lifetime of new Set(description.bindings.map((binding) => binding.lifetime).sort())) {
    byId('legend').appendChild(element('li', lifetime)).dataset.colour = colourOf(lifetime)
  }
  byId('warnings').append(...section('Warnings', description.warnings))

  const pick = ({ target }) => {
    const box = target.closest('.service')
    choose(box ? Number(box.dataset.id) : undefined)
  }
  canvas.addEventListener('click', pick)
  canvas.addEventListener('keydown', (event) => event.key === 'Enter' && pick(event))
  routePicker.addEventListener('change', redraw)
  search.addEventListener('input', () => {
    chosen = undefined
    const [first] = highlight()
    drawing.boxes.get(first)?.scrollIntoView({ block: 'center', inline: 'nearest' })
  })
  byId('in').addEventListener('click', () => zoom(scale * 1.25))
  byId('out').addEventListener('click', () => zoom(scale / 1.25))
  byId('fit').addEventListener('click', () =>
    zoom(Math.min(canvas.clientWidth / drawing.width, canvas.clientHeight / drawing.height, 1.5) * 0.99),
  )
  redraw()
}

countScopes()
load('graph.json')
  .then(start)
  .catch((error) => {
    byId('summary').textContent = `The graph could not be drawn: ${error.message}`
  })
