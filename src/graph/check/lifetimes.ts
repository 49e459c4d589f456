import { REPLY, REQUEST, SCOPE, SIGNAL } from '../../declare/built-ins.js'
import { ScopeKind } from '../../declare/scope-kinds.js'
import type { ScopesError } from '../../errors/scopes-error.js'
import { captive, pilingUp } from '../../errors/wiring.js'
import { obtain } from '../../util/collections.js'
import { isDisposable } from '../collect/recipe.js'
import { followsConsumer, isGlobal, mayHold, type Need, needOf, outlivesRequests, type Within } from '../lifetimes.js'
import { type PlanNode, sourceOf, stepsOf } from '../node.js'
import type { Problems } from './problems.js'

function ownNeed({ op, lifetime }: PlanNode): Need | undefined {
  if (op.type === 'constant' || isGlobal(lifetime)) return undefined
  if (!followsConsumer(lifetime)) return needOf(lifetime)
  if (op.type === 'scopeKey') return op.kind
  if (op.type === 'supplied') return 'given'
  if (op.type !== 'builtIn') return isDisposable(op) ? 'disposable' : undefined
  if (op.key === SIGNAL || op.key === SCOPE) return 'perRequest'
  return op.key === REQUEST || op.key === REPLY ? 'given' : undefined
}

/** What is left of a dependency's need on the other side of `node`. */
function through({ op }: PlanNode, need: Need): Need | undefined {
  if (op.type !== 'deferred' || op.how === 'lazy' || op.how === 'keyed') return need
  if (op.how === 'current') return undefined
  // The scope that `owned` opens serves as a request where there is none, but nobody can supply it.
  if (op.how === 'owned')
    return need === 'given' || need === 'persisted' || need instanceof ScopeKind ? need : undefined
  return need === 'disposable' ? 'manyDisposables' : need
}

function describe(holder: PlanNode, dep: PlanNode, need: Need): ScopesError {
  const trail = sourceOf(dep, need)
  const path = stepsOf([holder, ...trail])
  if (need === 'manyDisposables' || need === 'disposable') {
    return pilingUp(path, (trail.findLast(({ op }) => op.type === 'deferred') ?? dep).name)
  }
  const byHand = need instanceof ScopeKind && !need.keyed
  const ends = need instanceof ScopeKind ? need.name : need === 'perScope' ? 'scope' : 'request'
  // The advice names the first service on the path, which may stand behind a form such as lazyAsync().
  const form = trail.find(({ step }) => step !== undefined)?.async ? 'currentAsync' : 'current'
  return captive(path, ends, !byHand && outlivesRequests(holder.lifetime) ? form : undefined)
}

/** Passes each need up through transients to the first shared consumer, and reports those it cannot meet. */
export function checkLifetimes(batch: readonly PlanNode[], within: Within, problems: Problems): void {
  const consumers = new Map<PlanNode, PlanNode[]>()
  for (const node of batch) {
    const need = ownNeed(node)
    if (need !== undefined) node.needs = new Map([[need, undefined]])
    for (const dep of node.deps) obtain(consumers, dep, () => []).push(node)
  }

  const work = [...consumers.keys()].flatMap((node) => [...(node.needs?.keys() ?? [])].map((need) => ({ node, need })))
  const reported = new Map<PlanNode, Set<unknown>>()
  for (const { node: dep, need: offered } of work) {
    for (const node of consumers.get(dep) ?? []) {
      const need = through(node, offered)
      if (need === undefined) continue
      if (followsConsumer(node.lifetime)) {
        node.needs ??= new Map()
        if (node.needs.has(need)) continue
        node.needs.set(need, dep)
        work.push({ node, need })
      } else if (!mayHold(node.lifetime, need, within)) {
        const culprits = obtain(reported, node, () => new Set())
        const culprit = sourceOf(dep, need).at(-1)
        if (!culprits.has(culprit)) problems.add(describe(node, dep, need))
        culprits.add(culprit)
      }
    }
  }
}
