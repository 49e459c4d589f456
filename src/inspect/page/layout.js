// Lays out each open module on its own, then the modules. One layout of everything is slow and tangled in a large graph.
import { inLayers, inRows, packed } from './arrange.js'
import { reachable } from './model.js'

/** Below this scale, names are too small to read. "Fit" stops here, and the picture scrolls instead. */
export const LEGIBLE = 0.8
export const TITLE = 30
const PADDING = 12
const NODE_HEIGHT = 38
const CLOSED_HEIGHT = 33
/** dagre takes seconds beyond this many boxes and links, and its result would fit no screen. */
const MOST_TO_LAYER = 250
/** Beyond this many arrows between modules, they are summed up. */
const MOST_ARROWS = 30

/** One link for each pair of boxes, with the edges that it stands for. */
function linksOf(edges, boxOf) {
  const links = new Map()
  for (const edge of edges) {
    const [from, to] = [boxOf(edge.from), boxOf(edge.to)]
    if (!links.has(from)) links.set(from, new Map())
    if (!links.get(from).has(to)) links.get(from).set(to, { from, to, edges: [] })
    links.get(from).get(to).edges.push(edge)
  }
  return [...links.values()].flatMap((targets) => [...targets.values()])
}

/** Leaves out each link whose ends a longer path joins too. */
function withoutShortcuts(boxes, links) {
  const targets = new Map(boxes.map((box) => [box, new Set()]))
  for (const { from, to } of links) targets.get(from).add(to)
  return links.filter(({ from, to }) => {
    targets.get(from).delete(to)
    return !reachable([from], (box) => targets.get(box)).has(to) && targets.get(from).add(to)
  })
}

function arrangeNodes(boxes, links, limit) {
  if (boxes.length + links.length <= MOST_TO_LAYER) {
    for (const rankdir of ['LR', 'TB']) {
      const layers = inLayers(boxes, links, { rankdir, nodesep: 16, ranksep: 34 })
      if (layers.width <= limit && layers.height <= limit) return layers
    }
  }
  return inRows(boxes, links, limit, 20)
}

/** The tidiest arrangement that can be read whole; failing that, one that scrolls down only. */
function arrangeModules(frames, links, room) {
  const limit = room.width / LEGIBLE
  const fits = ({ width, height }) => width <= limit && height <= room.height / LEGIBLE
  const anyOpen = frames.some(({ isOpen }) => isOpen)
  if (frames.length + links.length > MOST_TO_LAYER) return inRows(frames, links, room.width, 28)
  const downwards = (ranksep) => inLayers(frames, links, { rankdir: 'TB', nodesep: 24, ranksep })
  const down = downwards(38)
  if (fits(down)) return down
  const tight = packed(frames, links, limit, anyOpen ? 28 : 24)
  if (anyOpen) return [packed(frames, links, room.width, 28), tight].find(fits) ?? (down.width <= limit ? down : tight)
  const across = inLayers(frames, links, { rankdir: 'LR', nodesep: 20, ranksep: 36 })
  return [downwards(24), across, tight].find(fits) ?? inRows(frames, links, room.width, 40)
}

function moveTo({ places }, left, top) {
  for (const [box, { x, y }] of places) Object.assign(box, { x: x + left, y: y + top })
}

/** What an arrow must go around: other modules, and in the modules of its ends, the title and the other boxes. */
export function obstaclesOf({ from, to, type }, frames) {
  return frames.flatMap((frame) => {
    if (frame === from || frame === to) return []
    if (frame.module !== from.node?.module && frame.module !== to.node?.module) return type === 'within' ? [] : frame
    const title = { x: frame.x + 8, y: frame.y + 8, width: frame.titleWidth - 20, height: 14 }
    return [title, ...frame.inside.places.keys()].filter((box) => box !== from && box !== to)
  })
}

/**
 * Gives a frame for each module of `contents`, a box for each node of the open ones, and the arrows. An arrow that is
 * `onDemand` is drawn only for the selection. `measure` gives the width of a text.
 */
export function layOut(contents, open, measure, room) {
  const shown = new Set([...contents.values()].flat())
  const edges = [...shown].flatMap(({ needs }) => needs).filter(({ to }) => shown.has(to))
  const boxes = new Map()
  const frames = new Map()
  for (const [module, nodes] of contents) {
    const titleWidth = measure(module.name, 'title') + 42
    const frame = { module, nodes, titleWidth, isOpen: open.has(module), links: [] }
    frames.set(module, frame)
    if (!frame.isOpen) {
      const width = titleWidth + measure(String(nodes.length), 'note')
      Object.assign(frame, { width, height: CLOSED_HEIGHT })
      continue
    }
    for (const node of nodes) {
      const width = Math.max(measure(node.name, 'name'), measure(node.lifetime, 'note')) + 20
      boxes.set(node, { node, width, height: NODE_HEIGHT })
    }
    const boxOf = (node) => boxes.get(node)
    const inner = edges.filter(({ from, to }) => from.module === module && to.module === module)
    frame.links = linksOf(inner, boxOf)
    frame.inside = arrangeNodes(nodes.map(boxOf), frame.links, room.width - 2 * PADDING)
    frame.width = Math.max(frame.inside.width + 2 * PADDING, titleWidth)
    frame.height = frame.inside.height + TITLE + PADDING
  }

  const across = edges.filter(({ from, to }) => from.module !== to.module)
  const moduleLinks = linksOf(across, (node) => frames.get(node.module))
  const nodeLinks = linksOf(across, (node) => boxes.get(node) ?? frames.get(node.module))
  const isSummed = nodeLinks.length > MOST_ARROWS
  const all = [...frames.values()]
  const mainLinks = moduleLinks.length > MOST_ARROWS ? withoutShortcuts(all, moduleLinks) : moduleLinks
  const whole = arrangeModules(all, mainLinks, room)
  moveTo(whole, 0, 0)
  for (const { inside, x, y } of all) if (inside) moveTo(inside, x + PADDING, y + TITLE)

  const isMain = new Set(mainLinks)
  const joinsFrames = ({ from, to }) => !from.node && !to.node
  const arrows = [
    ...moduleLinks
      .filter(({ from, to }) => isSummed || (!from.isOpen && !to.isOpen))
      .map((link) => ({ ...link, type: 'modules', onDemand: !isMain.has(link) })),
    ...nodeLinks.filter((link) => !joinsFrames(link)).map((link) => ({ ...link, type: 'across', onDemand: isSummed })),
    ...all.flatMap(({ links }) =>
      links.map((link) => ({ ...link, type: 'within', onDemand: links.length > MOST_TO_LAYER })),
    ),
  ]
  return { width: whole.width, height: whole.height, frames: all, boxes: [...boxes.values()], arrows }
}
