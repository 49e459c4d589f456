import { ABSENT, NO_SLOTS, type ScopeState } from './state.js'

// Generated code has the usual case of each of these inline: the node's own pair is free, or is its own.

export function readSlot(scope: ScopeState, slot: number, id: number): unknown {
  if (scope.slots[slot] === id) return scope.slots[slot + 1]
  const spill = scope.details?.spill
  return spill?.has(id) ? spill.get(id) : ABSENT
}

/** The scope's table, with at least `width` slots. A scope that has ended gives one that it does not keep. */
export function slotsOf(scope: ScopeState, width: number): unknown[] {
  const slots = scope.slots === NO_SLOTS ? NO_SLOTS.slice() : scope.slots
  if (scope.open) scope.slots = slots
  while (slots.length < width) slots.push(null)
  return slots
}

export function writeSlot(scope: ScopeState, slot: number, id: number, value: unknown): void {
  if (!scope.open) return
  const slots = slotsOf(scope, slot + 2)
  if (slots[slot] === null || slots[slot] === id) {
    slots[slot] = id
    slots[slot + 1] = value
  } else {
    const details = scope.ensureDetails()
    details.spill ??= new Map()
    details.spill.set(id, value)
  }
}
