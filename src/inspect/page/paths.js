// The shapes of arrows, as SVG path data. An arrow that ran behind a box would seem to start there, so they go around.

/** The search for a way around grows with the cube of this. */
const MOST_OBSTACLES = 120
const CLEARANCE = 2
/** How far an arrow runs straight at each of its ends. */
const STUB = 11
const RADIUS = 16
/** What it costs, in length, to leave or enter by each side. Arrows read best when all run down or to the right. */
const LEAVING = { bottom: 0, right: 30, left: 90, top: 150 }
const ENTERING = { top: 0, left: 30, right: 150, bottom: 150 }

const at = ({ x, y }) => `${x.toFixed(1)},${y.toFixed(1)}`
const middleOf = ({ x, y, width, height }) => ({ x: x + width / 2, y: y + height / 2 })
const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y)
const between = (a, b, share) => ({ x: a.x + (b.x - a.x) * share, y: a.y + (b.y - a.y) * share })

/** Whether the line from `a` to `b` touches the box. */
function crosses(a, b, { x, y, width, height }) {
  const [left, right, top, bottom] = [x - CLEARANCE, x + width + CLEARANCE, y - CLEARANCE, y + height + CLEARANCE]
  if (Math.max(a.x, b.x) < left || Math.min(a.x, b.x) > right) return false
  if (Math.max(a.y, b.y) < top || Math.min(a.y, b.y) > bottom) return false
  const side = (cornerX, cornerY) => Math.sign((b.x - a.x) * (cornerY - a.y) - (b.y - a.y) * (cornerX - a.x))
  return Math.abs(side(left, top) + side(right, top) + side(left, bottom) + side(right, bottom)) < 4
}

/** Where an arrow may meet each side of a box: off the middle, towards its other end, so that arrows do not all merge. */
function portsOf(box, other) {
  const [own, far] = [middleOf(box), middleOf(other)]
  const x = own.x + Math.tanh((far.x - own.x) / 300) * box.width * 0.4
  const y = own.y + Math.tanh((far.y - own.y) / 200) * box.height * 0.35
  const port = (x, y, dx, dy) => ({ x: x + dx * STUB, y: y + dy * STUB, onBox: { x, y } })
  return {
    left: port(box.x, y, -1, 0),
    right: port(box.x + box.width, y, 1, 0),
    top: port(x, box.y, 0, -1),
    bottom: port(x, box.y + box.height, 0, 1),
  }
}

/** The control points of each curve that joins two sides which face each other, the better first. */
function curvesOf(from, to) {
  const [starts, ends] = [portsOf(from, to), portsOf(to, from)]
  const curve = (axis, sign, startSide, endSide) => {
    const [start, end] = [starts[startSide].onBox, ends[endSide].onBox]
    const half = { [axis]: (start[axis] + end[axis]) / 2 }
    return { gap: sign * (end[axis] - start[axis]), points: [start, { ...start, ...half }, { ...end, ...half }, end] }
  }
  const all = [
    curve('y', 1, 'bottom', 'top'),
    curve('x', 1, 'right', 'left'),
    curve('y', -1, 'top', 'bottom'),
    curve('x', -1, 'left', 'right'),
  ]
  return all
    .sort((a, b) => b.gap - a.gap)
    .flatMap(({ gap, points }, index) => (index === 0 || gap > 24 ? [points] : []))
}

function isClear(curve, obstacles) {
  const pointAt = (points, share) =>
    points.length === 1
      ? points[0]
      : pointAt(
          points.slice(1).map((point, index) => between(points[index], point, share)),
          share,
        )
  const samples = Array.from({ length: 13 }, (_, index) => pointAt(curve, index / 12))
  return samples.slice(1).every((point, index) => !obstacles.some((box) => crosses(samples[index], point, box)))
}

/** The shortest way past the corners of the boxes, `berth` away from each, found by A*. */
function wayAround(from, to, obstacles, berth) {
  const boxes = [from, to, ...obstacles]
  const corners = boxes.flatMap(({ x, y, width, height }) =>
    [x - berth, x + width + berth].flatMap((x) => [y - berth, y + height + berth].map((y) => ({ x, y }))),
  )
  const starts = Object.entries(portsOf(from, to)).map(([side, port]) => ({ ...port, cost: LEAVING[side] }))
  const ends = Object.entries(portsOf(to, from)).map(([side, port]) => ({ ...port, toll: ENTERING[side] }))
  const waiting = new Set([...starts, ...ends, ...corners])
  for (const point of waiting) {
    point.cost ??= Number.POSITIVE_INFINITY
    point.rest = Math.min(...ends.map((end) => distance(point, end)))
  }
  for (;;) {
    const point = [...waiting].reduce((best, one) => (one.cost + one.rest < best.cost + best.rest ? one : best))
    if (point.cost === Number.POSITIVE_INFINITY) return undefined
    if (ends.includes(point)) {
      const way = [point.onBox]
      for (let step = point; step !== undefined; step = step.previous) way.unshift(step)
      return [way[0].onBox, ...way]
    }
    waiting.delete(point)
    for (const next of waiting) {
      // A bend costs a little too.
      const cost = point.cost + distance(point, next) + STUB + (next.toll ?? 0)
      if (cost < next.cost && !starts.includes(next) && !boxes.some((box) => crosses(point, next, box)))
        Object.assign(next, { cost, previous: point })
    }
  }
}

function rounded(points) {
  const near = (corner, other) => between(corner, other, Math.min(0.5, RADIUS / distance(corner, other)))
  const bends = points
    .slice(1, -1)
    .map((corner, index) => `L${at(near(corner, points[index]))} Q${at(corner)} ${at(near(corner, points[index + 2]))}`)
  return `M${at(points[0])} ${bends.join(' ')} L${at(points.at(-1))}`
}

/** Arrows with different numbers for `lane` round a corner at different distances, and so stay apart. */
export function pathOf(from, to, obstacles, lane) {
  if (from === to) return `M${from.x + from.width},${from.y + 10} c16,-6 16,24 0,18`
  const curves = curvesOf(from, to)
  const clear = obstacles.length > MOST_OBSTACLES ? curves[0] : curves.find((curve) => isClear(curve, obstacles))
  const way = clear ? undefined : wayAround(from, to, obstacles, 6 + (lane % 3) * 3)
  if (way) return rounded(way)
  const [start, ...rest] = clear ?? curves[0]
  return `M${at(start)} C${rest.map(at).join(' ')}`
}
