// Lays out each module on its own, then the modules. One layout of everything is slow and tangled in a large graph.
import { Graph, layout } from './dagre.js'

const PADDING = 14
const TITLE = 24
const HEIGHT = 40
const GAP = 22

/** Gives each box an `x` and `y` for its top left corner, and returns the size of the whole. */
function arrange(boxes, links, options) {
  const graph = new Graph().setGraph({ nodesep: 12, ranksep: 36, rankdir: 'LR', ...options })
  const places = new Map(boxes.map(({ id, width, height }) => [id, { width, height }]))
  for (const [id, place] of places) graph.setNode(String(id), place)
  for (const { from, to } of links) if (from !== to) graph.setEdge(String(from), String(to), {})
  layout(graph)
  for (const box of boxes) {
    const { x, y } = places.get(box.id)
    Object.assign(box, { x: x - box.width / 2, y: y - box.height / 2 })
  }
  return sizeOf(boxes)
}

const sizeOf = (boxes) => ({
  width: Math.max(0, ...boxes.map((box) => box.x + box.width)),
  height: Math.max(0, ...boxes.map((box) => box.y + box.height)),
})

/** Fills rows from left to right, so that a large graph scrolls down only. */
function shelve(boxes, limit, gap) {
  let [x, y, bottom] = [0, 0, 0]
  for (const box of boxes) {
    if (x > 0 && x + box.width > limit) [x, y] = [0, bottom + gap]
    Object.assign(box, { x, y })
    x += box.width + gap
    bottom = Math.max(bottom, y + box.height)
  }
  return sizeOf(boxes)
}

/** `measure` gives the width of a text; `room` is the width that there is to draw in. */
export function layOut({ modules, bindings, edges }, measure, room) {
  const services = new Map()
  for (const binding of bindings) {
    const width = Math.max(measure(binding.name), measure(binding.lifetime) * 0.9) + 20
    services.set(binding.id, { ...binding, width, height: HEIGHT })
  }
  const homeOf = (id) => services.get(id).moduleId
  const groups = modules.flatMap(({ id, name }) => {
    const members = [...services.values()].filter((service) => service.moduleId === id)
    if (members.length === 0) return []
    const inner = edges.filter(({ from, to }) => homeOf(from) === id && homeOf(to) === id)
    const limit = room - 2 * PADDING
    // dagre needs minutes for thousands of edges, and a long chain comes out wider than any screen.
    const layered = inner.length < 600 ? arrange(members, inner) : undefined
    const fits = layered !== undefined && layered.width <= limit && layered.height <= room
    const size = fits
      ? layered
      : shelve(
          members.toSorted((a, b) => a.x - b.x || 0),
          limit,
          12,
        )
    const width = Math.max(size.width, measure(name) + 10) + 2 * PADDING
    return { id, name, members, width, height: size.height + 2 * PADDING + TITLE }
  })

  const across = edges.map(({ from, to }) => ({ from: homeOf(from), to: homeOf(to) }))
  const layered =
    groups.length > 0 && groups.length <= 12
      ? arrange(groups, across, { rankdir: 'TB', nodesep: GAP, ranksep: GAP })
      : undefined
  const size = layered !== undefined && layered.width <= room ? layered : shelve(groups.toReversed(), room, GAP)
  for (const group of groups) {
    for (const member of group.members)
      Object.assign(member, { x: member.x + group.x + PADDING, y: member.y + group.y + PADDING + TITLE })
  }
  return { ...size, groups, services }
}
