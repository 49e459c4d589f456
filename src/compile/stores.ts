import { ScopeKind } from '../declare/scope-kinds.js'
import { notWeakable } from '../errors/running.js'
import type { PlanNode } from '../graph/node.js'
import { enclosing } from '../scope/keyed.js'
import { readSlot, writeSlot } from '../scope/slots.js'
import { ABSENT, type ScopeState } from '../scope/state.js'
import { obtain } from '../util/collections.js'
import type { Store } from './contracts.js'
import { Pending } from './pending.js'

export function slotStore({ id, lifetime }: PlanNode, slot: number): Store {
  const ownerFor =
    lifetime instanceof ScopeKind
      ? (scope: ScopeState): ScopeState => enclosing(scope, lifetime)
      : (scope: ScopeState): ScopeState => (lifetime === 'perScope' ? scope : (scope.unit as ScopeState))
  return {
    ownerFor,
    read: (owner) => readSlot(owner, slot, id),
    write: (owner, _frame, value) => writeSlot(owner, slot, id, value),
  }
}

export function persistedStore({ id }: PlanNode): Store {
  return {
    ownerFor: (scope) => scope.unit as ScopeState,
    read: ({ details }) => {
      const instances = details?.persisted?.instances
      return instances?.has(id) ? instances.get(id) : ABSENT
    },
    write: (owner, _frame, value) => owner.host?.persistedState(owner).instances.set(id, value),
  }
}

export function singletonStore(root: ScopeState): Store {
  let instance: unknown = ABSENT
  return {
    ownerFor: () => root,
    read: () => instance,
    write: (_owner, _frame, value) => {
      instance = value
    },
  }
}

export function weakStore(node: PlanNode, outsideScopes: ScopeState): Store {
  let instance: WeakRef<object> | Pending | undefined
  return {
    ownerFor: () => outsideScopes,
    read: () => (instance instanceof WeakRef ? instance.deref() : instance) ?? ABSENT,
    write: (_owner, _frame, value) => {
      instance = undefined
      if (value instanceof Pending) instance = value
      else if (Object(value) === value) instance = new WeakRef(value as object)
      else if (value !== ABSENT) throw notWeakable(node.name)
    },
  }
}

/** Kept apart by owner, so that a singleton made along the way never shares an instance with a request. */
export function resolutionStore(node: PlanNode): Store {
  return {
    ownerFor: (scope) => scope,
    read: (owner, frame) => {
      const made = frame?.shared?.get(owner)
      return made?.has(node) ? made.get(node) : ABSENT
    },
    write: (owner, frame, value) => {
      if (frame?.shared !== undefined) obtain(frame.shared, owner, () => new Map()).set(node, value)
    },
  }
}
