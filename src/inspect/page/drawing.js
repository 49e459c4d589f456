// Every name reaches the page through `textContent`, never as markup.
import { layOut } from './layout.js'

const MARGIN = 16
const LONGEST_NAME = 48

export function colourOf(lifetime) {
  if (lifetime.endsWith('singleton')) return 'global'
  if (lifetime === 'per request' || lifetime === 'per scope') return 'request'
  if (lifetime === 'transient' || lifetime === 'per resolution') return 'transient'
  return lifetime.startsWith('per ') ? 'keyed' : 'passive'
}

function add(parent, tag, attributes = {}, text = '') {
  const element = parent.appendChild(document.createElementNS('http://www.w3.org/2000/svg', tag))
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value)
  element.textContent = text
  return element
}

const shorten = (text) => (text.length > LONGEST_NAME ? `${text.slice(0, LONGEST_NAME - 1)}…` : text)

const pen = document.createElement('canvas').getContext('2d')
pen.font = '13px system-ui, sans-serif'
const measure = (text) => pen.measureText(shorten(text)).width

/** A curve between the sides of two boxes that face each other. */
function curve(from, to) {
  const middle = (box) => [box.x + box.width / 2, box.y + box.height / 2]
  const [[x1, y1], [x2, y2]] = [middle(from), middle(to)]
  const apart = Math.abs(x2 - x1) > (from.width + to.width) / 2 + 8
  if (apart && (from.moduleId === to.moduleId || Math.abs(y2 - y1) < 2 * from.height)) {
    const side = Math.sign(x2 - x1)
    const [start, end] = [x1 + (side * from.width) / 2, x2 - (side * to.width) / 2]
    return `M${start},${y1} C${(start + end) / 2},${y1} ${(start + end) / 2},${y2} ${end},${y2}`
  }
  const side = Math.sign(y2 - y1) || 1
  const [start, end] = [y1 + (side * from.height) / 2, y2 - (side * to.height) / 2]
  return `M${x1},${start} C${x1},${(start + end) / 2} ${x2},${(start + end) / 2} ${x2},${end}`
}

/** Draws the graph, and gives its size and the element of each service and edge. */
export function draw(svg, description, room) {
  const { width, height, groups, services } = layOut(description, measure, room - 2 * MARGIN)
  const size = { width: width + 2 * MARGIN, height: height + 2 * MARGIN }
  svg.replaceChildren()
  svg.setAttribute('viewBox', `${-MARGIN} ${-MARGIN} ${size.width} ${size.height}`)
  svg.classList.toggle('crowded', description.edges.length > 150)
  const arrow = { id: 'arrow', viewBox: '0 0 8 8', refX: 8, refY: 4, markerWidth: 7, markerHeight: 7, orient: 'auto' }
  add(add(svg, 'marker', arrow), 'path', { d: 'M0,0 L8,4 L0,8 z' })

  for (const { name, x, y, width, height } of groups) {
    const group = add(svg, 'g', { class: 'module' })
    add(group, 'rect', { x, y, width, height, rx: 8 })
    add(group, 'text', { x: x + 14, y: y + 22 }, shorten(name))
  }
  const edges = description.edges.map((edge) => {
    const [from, to] = [services.get(edge.from), services.get(edge.to)]
    const element = add(svg, 'path', { class: 'edge', d: curve(from, to) })
    element.classList.toggle('deferred', edge.kind !== 'direct' && edge.kind !== 'all')
    element.classList.toggle('across', from.moduleId !== to.moduleId)
    return { ...edge, element }
  })
  const boxes = new Map()
  for (const { id, name, lifetime, x, y, width, height } of services.values()) {
    const box = add(svg, 'g', {
      class: 'service',
      tabindex: 0,
      role: 'button',
      'data-id': id,
      'data-colour': colourOf(lifetime),
    })
    add(box, 'title', {}, name)
    add(box, 'rect', { x, y, width, height, rx: 5 })
    add(box, 'text', { class: 'name', x: x + 10, y: y + 17 }, shorten(name))
    add(box, 'text', { class: 'lifetime', x: x + 10, y: y + 32 }, shorten(lifetime))
    boxes.set(id, box)
  }
  return { ...size, boxes, edges }
}
