import { cycle, needsTwin, tooDeep } from '../../errors/wiring.js'
import { components } from '../../util/collections.js'
import { type PlanNode, stepsOf } from '../node.js'
import type { Problems } from './problems.js'

/** Resolving takes up to three stack frames a level; Node's default stack holds this many with room to spare. */
export const MAX_DEPTH = 1500

function follow(start: PlanNode, next: (node: PlanNode) => PlanNode | undefined): PlanNode[] {
  const trail = new Set<PlanNode>()
  for (let node: PlanNode | undefined = start; node !== undefined && !trail.has(node); node = next(node))
    trail.add(node)
  return [...trail]
}

/** From `node` down to a service that is made asynchronously. */
export const asyncSourceOf = (node: PlanNode): PlanNode[] =>
  follow(node, (next) => (next.awaits ? undefined : next.eagerDeps.find((dep) => dep.async)))

function shortestLoop(start: PlanNode, members: ReadonlySet<PlanNode>): PlanNode[] {
  const cameFrom = new Map<PlanNode, PlanNode | undefined>([[start, undefined]])
  for (const node of cameFrom.keys()) {
    if (node.eagerDeps.includes(start)) return [...follow(node, (next) => cameFrom.get(next)).reverse(), start]
    for (const dep of node.eagerDeps) if (members.has(dep) && !cameFrom.has(dep)) cameFrom.set(dep, node)
  }
  return []
}

/** One loop through each member that no earlier loop has shown, up to a number that a person will read. */
function reportLoops(component: readonly PlanNode[], problems: Problems): void {
  const members = new Set(component)
  const shown = new Set<PlanNode>()
  let count = 0
  for (const node of component) {
    if (shown.has(node) || node.step === undefined || count++ >= 5) continue
    const loop = shortestLoop(node, members)
    for (const member of loop) shown.add(member)
    problems.add(cycle(stepsOf(loop)))
  }
}

/** Finds cycles and excessive depth in a batch of new nodes, and works out which of them are asynchronous. */
export function checkStructure(batch: readonly PlanNode[], problems: Problems): void {
  const first = batch[0]?.id ?? 0
  const isNew = (node: PlanNode): boolean => node.id >= first
  const isLoop = (component: readonly PlanNode[], edges: readonly PlanNode[]): boolean =>
    component.length > 1 || edges.includes(component[0] as PlanNode)

  let deepest: PlanNode | undefined
  for (const component of components(batch, (node) => node.eagerDeps.filter(isNew))) {
    if (isLoop(component, (component[0] as PlanNode).eagerDeps)) reportLoops(component, problems)
    for (const node of component) {
      node.depth = 1 + node.eagerDeps.reduce((most, dep) => Math.max(most, dep.depth), 0)
      node.waits = node.awaits || node.eagerDeps.some((dep) => dep.async)
      node.async = node.waits && node.lifetime !== 'singleton'
      if (node.depth > (deepest?.depth ?? MAX_DEPTH + 1)) deepest = node
    }
  }
  if (deepest !== undefined) {
    const chain = follow(deepest, (node) => node.eagerDeps.find((dep) => dep.depth === node.depth - 1))
    problems.add(tooDeep(stepsOf(chain), MAX_DEPTH))
  }

  const deferred = batch.filter((node) => node.op.type === 'deferred')
  for (const node of deferred) {
    const { op } = node
    const waiting = node.deps.find((dep) => dep.async)
    if (op.type !== 'deferred' || op.async || waiting === undefined) continue
    problems.at(node, (path) => needsTwin(op.how, [...path, ...stepsOf(asyncSourceOf(waiting))]))
  }
  for (const component of components(deferred, (node) => node.deps.filter(isNew))) {
    if (component.length > 1) for (const node of component) node.loops = true
  }
}
