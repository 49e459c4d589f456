// Each action changes the address, and the page is then drawn from the address. So links, reload and Back all work alike.
import { addressOf, readAddress } from './address.js'
import { draw } from './drawing.js'
import { highlight } from './highlight.js'
import { LEGIBLE } from './layout.js'
import { contentsOf, modelOf, search } from './model.js'
import { detailsOf, legendOf } from './panel.js'

const byId = (id) => document.getElementById(id)
const [canvas, svg, searchBox, routePicker, details] = ['canvas', 'graph', 'search', 'route', 'details'].map(byId)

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

function start(model) {
  let view
  let found
  let drawing
  /** The part of the address that `drawing` was laid out for. */
  let drawnFor
  let scale = 1

  const room = () => ({ width: canvas.clientWidth, height: canvas.clientHeight })
  const ownerIn = (elements, target) => [...elements].find(([, element]) => element.contains(target))?.[0]

  function zoom(to) {
    scale = Math.min(Math.max(to, 0.1), 3)
    svg.setAttribute('width', Math.floor(drawing.width * scale))
    svg.setAttribute('height', Math.floor(drawing.height * scale))
  }

  /** Shows everything if it can be read that way, and else the whole width. */
  function fit() {
    const [across, down] = [room().width / drawing.width, room().height / drawing.height]
    zoom(Math.max(LEGIBLE, Math.min(across, down >= LEGIBLE ? down : 1, 1.2)))
  }

  /** In a new drawing, the module goes to the middle, between those that use it and those that it needs. */
  function reveal(item, isNew) {
    const module = item?.module ?? item
    const button = drawing.buttons.get(item) ?? drawing.buttons.get(module)
    if (isNew) (drawing.backgrounds.get(module) ?? button)?.scrollIntoView({ block: 'center', inline: 'center' })
    button?.scrollIntoView({ block: 'nearest', inline: 'nearest' })
  }

  function redraw() {
    const focused = drawing && ownerIn(drawing.buttons, document.activeElement)
    drawing = draw(svg, contentsOf(model, view.route), view.open, room())
    byId('empty').hidden = drawing.buttons.size > 0
    byId('summed').hidden = !drawing.arrows.some(({ onDemand }) => onDemand)
    fit()
    drawing.buttons.get(focused)?.focus()
  }

  function hrefOf(item) {
    if (item.type === undefined) return addressOf(model, { route: item })
    const module = item.module ?? item
    const inView = !view.route || (item.nodes ?? [item]).some((node) => view.route.nodes.has(node))
    const kept = inView ? view : readAddress(model, '')
    return addressOf(model, { ...kept, selected: item, open: new Set([...kept.open, module]) })
  }

  function show() {
    view = readAddress(model, location.hash)
    found = search(model, view.find)
    searchBox.value = view.find
    routePicker.value = view.route?.key ?? ''
    document.title = [(view.selected ?? view.route)?.name, 'fastify-scopes inspector'].filter(Boolean).join(' · ')
    byId('notice').textContent = view.missing.map((name) => `${name} is not in this application.`).join(' ')
    const hadFocus = details.contains(document.activeElement)
    details.replaceChildren(...detailsOf(model, view, found, hrefOf))
    details.parentElement.scrollTop = 0
    if (hadFocus) details.focus()
    const wanted = addressOf(model, { route: view.route, open: view.open })
    if (wanted !== drawnFor) redraw()
    highlight(drawing, { selected: view.selected, found })
    reveal(view.selected ?? [...(found ?? [])][0], wanted !== drawnFor)
    drawnFor = wanted
  }

  function go(changes, how = 'pushState') {
    const address = addressOf(model, { ...view, ...changes })
    if (address !== (location.hash || '#')) history[how](null, '', address)
    show()
  }

  function activate(target) {
    const item = ownerIn(drawing.buttons, target)
    if (item?.type !== 'module') return go({ selected: item ?? ownerIn(drawing.backgrounds, target) })
    const open = new Set(view.open)
    if (!open.delete(item)) open.add(item)
    go({ open, selected: open.has(item) ? item : undefined })
  }

  function point({ type, target }) {
    const pointed = type === 'pointerleave' || type === 'focusout' ? undefined : ownerIn(drawing.buttons, target)
    highlight(drawing, { selected: view.selected, pointed, found })
  }

  routePicker.append(...model.routes.map(({ key }) => new Option(key, key)))
  byId('lifetimes').append(...legendOf(model))
  show()

  addEventListener('hashchange', show)
  addEventListener('keydown', ({ key }) => key === 'Escape' && go({ selected: undefined, find: '' }))
  let resizing
  addEventListener('resize', () => {
    clearTimeout(resizing)
    resizing = setTimeout(() => {
      redraw()
      highlight(drawing, { selected: view.selected, found })
    }, 150)
  })
  canvas.addEventListener('click', ({ target }) => activate(target))
  svg.addEventListener('keydown', (event) => {
    if (event.key !== 'Enter' && event.key !== ' ') return
    event.preventDefault()
    activate(event.target)
  })
  for (const type of ['pointerover', 'pointerleave', 'focusin', 'focusout']) canvas.addEventListener(type, point)
  routePicker.addEventListener('change', () => {
    const route = model.routes.find(({ key }) => key === routePicker.value)
    go({ route, selected: undefined, open: undefined, find: '' })
  })
  // A search is one step in the history, however many keys it takes.
  searchBox.addEventListener('input', () =>
    go({ find: searchBox.value, selected: undefined }, view.find && !view.selected ? 'replaceState' : 'pushState'),
  )
  const actions = {
    'open-all': () => go({ open: new Set(contentsOf(model, view.route).keys()) }),
    'close-all': () => go({ open: new Set(), selected: undefined }),
    in: () => zoom(scale * 1.25),
    out: () => zoom(scale / 1.25),
    fit,
  }
  for (const [id, action] of Object.entries(actions)) byId(id).addEventListener('click', action)
}

countScopes()
load('graph.json')
  .then((description) => start(modelOf(description)))
  .catch((error) => {
    byId('notice').textContent = `The graph could not be drawn: ${error.message}`
  })
