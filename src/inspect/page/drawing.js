// Every name reaches the page through `textContent` or an attribute's value, never as markup.
import { layOut, obstaclesOf, TITLE } from './layout.js'
import { colourOf, countServices, serviceCount } from './model.js'
import { pathOf } from './paths.js'

const MARGIN = 16
const LONGEST_NAME = 48
const FONTS = { title: '600 14px', name: '13px', note: '11px' }

function add(parent, tag, attributes = {}, text = '') {
  const element = parent.appendChild(document.createElementNS('http://www.w3.org/2000/svg', tag))
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value)
  element.textContent = text
  return element
}

const shorten = (text) => (text.length > LONGEST_NAME ? `${text.slice(0, LONGEST_NAME - 1)}…` : text)

const pen = document.createElement('canvas').getContext('2d')
function measure(text, style) {
  pen.font = `${FONTS[style]} system-ui, sans-serif`
  return Math.ceil(pen.measureText(shorten(text)).width)
}

/** A strip that shows how much of a closed module has each lifetime. */
function drawShares(parent, { nodes, x, y, width, height }) {
  const colours = nodes.map(colourOf).sort()
  const step = (width - 20) / colours.length
  for (const colour of new Set(colours)) {
    const [first, last] = [colours.indexOf(colour), colours.lastIndexOf(colour)]
    const place = { x: x + 10 + first * step, y: y + height - 7, width: (last - first + 1) * step, height: 3 }
    add(parent, 'rect', { class: 'share', 'data-colour': colour, ...place })
  }
}

/** The button is all of a closed module, and the title of an open one. */
function drawModule(parent, frame) {
  const { module, nodes, isOpen, x, y, width, height } = frame
  const button = add(parent, 'g', {
    class: `module ${isOpen ? 'open' : 'closed'}`,
    tabindex: 0,
    role: 'button',
    'aria-expanded': isOpen,
    'aria-label': `Module ${module.name}, ${countServices(nodes)}`,
  })
  add(button, 'title', {}, `${isOpen ? 'Close' : 'Open'} ${module.name} (${countServices(nodes)})`)
  add(button, 'rect', { x, y, width, height: isOpen ? TITLE - 4 : height, rx: 8 })
  add(button, 'path', { class: 'twisty', d: `M${x + 12},${y + 10} ${isOpen ? 'm-1,1 h10 l-5,7z' : 'v10 l7,-5z'}` })
  add(button, 'text', { class: 'name', x: x + 27, y: y + 20 }, shorten(module.name))
  if (isOpen) return button
  add(button, 'text', { class: 'note', x: x + width - 10, y: y + 20, 'text-anchor': 'end' }, serviceCount(nodes))
  drawShares(button, frame)
  return button
}

function drawNode(parent, { node, x, y, width, height }) {
  const button = add(parent, 'g', {
    class: node.type,
    tabindex: 0,
    role: 'button',
    'aria-label': `${node.name}, ${node.lifetime}`,
    'data-colour': colourOf(node),
  })
  add(button, 'title', {}, node.name)
  add(button, 'rect', { x, y, width, height, rx: node.type === 'handler' ? 14 : 5 })
  add(button, 'text', { class: 'name', x: x + 10, y: y + 16 }, shorten(node.name))
  add(button, 'text', { class: 'note', x: x + 10, y: y + 31 }, shorten(node.lifetime))
  return button
}

/** An arrow that is drawn on demand has no shape until its `trace` is called. */
function drawArrow(parent, arrow, frames, lane) {
  const element = add(parent, 'path', { class: `edge ${arrow.type}` })
  const isDeferred = arrow.edges.every(({ kind }) => kind !== 'direct' && kind !== 'all')
  element.classList.toggle('deferred', isDeferred)
  element.classList.toggle('on-demand', arrow.onDemand)
  const nameOf = (box) => (box.node ?? box.module).name
  add(element, 'title', {}, `${nameOf(arrow.from)} → ${nameOf(arrow.to)}`)
  const trace = () => {
    if (!element.hasAttribute('d'))
      element.setAttribute('d', pathOf(arrow.from, arrow.to, obstaclesOf(arrow, frames), lane))
  }
  if (!arrow.onDemand) trace()
  return { ...arrow, element, trace }
}

/** Draws the graph. Gives its size, its arrows, the button of each module and node, and each open module's background. */
export function draw(svg, contents, open, room) {
  const inner = { width: room.width - 2 * MARGIN, height: room.height - 2 * MARGIN }
  const { width, height, frames, boxes, arrows } = layOut(contents, open, measure, inner)
  const size = { width: width + 2 * MARGIN, height: height + 2 * MARGIN }
  svg.replaceChildren()
  svg.setAttribute('viewBox', `${-MARGIN} ${-MARGIN} ${size.width} ${size.height}`)
  for (const id of ['arrow', 'arrow-needs', 'arrow-users']) {
    const shape = { viewBox: '0 0 8 8', refX: 8, refY: 4, markerWidth: 8, markerHeight: 8, orient: 'auto' }
    add(add(svg, 'marker', { id, markerUnits: 'userSpaceOnUse', ...shape }), 'path', { d: 'M0,0 L8,4 L0,8 z' })
  }

  const backgrounds = new Map()
  for (const { module, x, y, width, height } of frames.filter(({ isOpen }) => isOpen))
    backgrounds.set(module, add(svg, 'rect', { class: 'frame', x, y, width, height, rx: 8 }))
  const drawn = arrows.map((arrow, index) => drawArrow(svg, arrow, frames, index))
  // In reading order, which is also that of the Tab key.
  const byPlace = (a, b) => a.y - b.y || a.x - b.x
  const buttons = new Map()
  for (const frame of frames.toSorted(byPlace)) {
    buttons.set(frame.module, drawModule(svg, frame))
    for (const box of boxes.filter(({ node }) => node.module === frame.module).sort(byPlace))
      buttons.set(box.node, drawNode(svg, box))
  }
  return { ...size, buttons, backgrounds, arrows: drawn }
}
