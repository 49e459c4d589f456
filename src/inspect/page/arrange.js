// Ways to place boxes. Each takes boxes `{ width, height }` and links `{ from, to }` between them, and gives the size of
// the whole and, in `places`, each box's top left corner.
import { Graph, layout } from './dagre.js'

/** Moves the places up against the top left corner, and measures them. */
function arrangement(places) {
  for (const axis of ['x', 'y']) {
    const least = Math.min(...[...places.values()].map((place) => place[axis]))
    for (const place of places.values()) place[axis] -= least
  }
  const furthest = (axis, size) => Math.max(0, ...[...places].map(([box, place]) => place[axis] + box[size]))
  return { places, width: furthest('x', 'width'), height: furthest('y', 'height') }
}

/** In layers, so that links run one way and seldom cross. `options` are dagre's. */
export function inLayers(boxes, links, options) {
  const graph = new Graph().setGraph({ edgesep: 6, ...options })
  const ids = new Map(boxes.map((box, index) => [box, `box${index}`]))
  for (const [{ width, height }, id] of ids) graph.setNode(id, { width, height })
  for (const { from, to } of links) if (from !== to) graph.setEdge(ids.get(from), ids.get(to), {})
  if (boxes.length > 0) layout(graph)
  const cornerOf = ({ x, y, width, height }) => ({ x: x - width / 2, y: y - height / 2 })
  return arrangement(new Map(boxes.map((box) => [box, cornerOf(graph.node(ids.get(box)))])))
}

/** Each box after those that link to it, as far as circles allow. */
function usersFirst(boxes, links) {
  const users = new Map(boxes.map((box) => [box, []]))
  for (const { from, to } of links) users.get(to).push(from)
  const depths = new Map()
  const depthOf = (box) => {
    if (!depths.has(box)) depths.set(box, 0).set(box, 1 + Math.max(0, ...users.get(box).map(depthOf)))
    return depths.get(box)
  }
  return boxes.toSorted((a, b) => depthOf(a) - depthOf(b))
}

/** In rows no wider than `limit`, filled from left to right. */
export function inRows(boxes, links, limit, gap) {
  const places = new Map()
  let [x, y, bottom] = [0, 0, 0]
  for (const box of usersFirst(boxes, links)) {
    if (x > 0 && x + box.width > limit) [x, y] = [0, bottom + gap]
    places.set(box, { x, y })
    x += box.width + gap
    bottom = Math.max(bottom, y + box.height)
  }
  return arrangement(places)
}

/** Within `limit`, each box as high as it can stand below those that link to it, and near them. */
export function packed(boxes, links, limit, gap) {
  const places = new Map()
  const linked = new Set(links.flatMap(({ from, to }) => [from, to]))
  for (const box of usersFirst(boxes, links).sort((a, b) => linked.has(b) - linked.has(a))) {
    const rectangleOf = (other) => ({ ...places.get(other), width: other.width, height: other.height })
    const taken = [...places.keys()].map(rectangleOf)
    const users = links.filter(({ from, to }) => to === box && places.has(from)).map(({ from }) => rectangleOf(from))
    const top = Math.max(0, ...users.map(({ y, height }) => y + height + gap))
    const middle = users.reduce((sum, { x, width }) => sum + (x + width / 2) / users.length, 0)
    const last = Math.max(0, limit - box.width)
    const best = Math.min(Math.max(0, middle - box.width / 2), last)
    const lefts = [best, 0, ...taken.flatMap(({ x, width }) => [x + width + gap, x - box.width - gap])]
      .filter((x) => x >= 0 && x <= last)
      .sort((a, b) => Math.abs(a - best) - Math.abs(b - best))
    const tops = [top, ...taken.map(({ y, height }) => y + height + gap).filter((y) => y > top)].sort((a, b) => a - b)
    const isApart = (start, size, other, otherSize) => start >= other + otherSize + gap || start <= other - size - gap
    for (const y of tops) {
      const beside = taken.filter((other) => !isApart(y, box.height, other.y, other.height))
      const x = lefts.find((left) => beside.every((other) => isApart(left, box.width, other.x, other.width)))
      if (x === undefined) continue
      places.set(box, { x, y })
      break
    }
  }
  return arrangement(places)
}
