// Which committing bindings a node leads to. Only the order of commits and some rare checks ask, so each answer is worked out on
// first use. A binding is known by its callbacks, which all its nodes share.
import { obtain, reachable } from '../util/collections.js'
import { followsConsumer } from './lifetimes.js'
import type { Build, PlanNode } from './node.js'

type Bindings = ReadonlySet<object>

const late = new WeakMap<PlanNode, Bindings>()
const shared = new WeakMap<PlanNode, Bindings>()

const commits = ({ make, callbacks }: Build): boolean =>
  make === 'lend' || callbacks.onCommit.length + callbacks.onRollback.length > 0

/** The bindings at and below the nodes that `node` leads to and `isStart` accepts. */
function below(
  node: PlanNode,
  edges: (node: PlanNode) => readonly PlanNode[],
  isStart: (node: PlanNode) => boolean,
): Bindings {
  const nodes = reachable([...reachable([node], edges)].filter(isStart), edges)
  return new Set([...nodes].flatMap(({ op }) => (op.type === 'build' && commits(op) ? [op.callbacks] : [])))
}

const anyEdge = (node: PlanNode): readonly PlanNode[] => node.deps
const eagerEdge = (node: PlanNode): readonly PlanNode[] => node.eagerDeps

/** What `node` depends on through `lazy`, `factory`, `current` and the like, and so may be made after it. */
export const lateBindingsOf = (node: PlanNode): Bindings =>
  obtain(late, node, () => below(node, anyEdge, ({ op }) => op.type === 'deferred'))

/** What a second resolve of `node` hands out again, directly or inside another service. */
export const sharedBindingsOf = (node: PlanNode): Bindings =>
  obtain(shared, node, () => below(node, eagerEdge, ({ lifetime }) => !followsConsumer(lifetime)))
