import { ABSENT, NO_SLOTS, type ScopeState } from './state.js'

// Generated code has the usual case of each of these inline: the node's own pair is free, or is its own.

export function readSlot(scope: ScopeState, slot: number, id: number): unknown {
  if (scope.slots[slot] === id) return scope.slots[slot + 1]
  const spill = scope.extras?.spill
  return spill?.has(id) ? spill.get(id) : ABSENT
}

export function widen(slots: unknown[], width: number): void {
  while (slots.length < width) slots.push(undefined)
}

export function writeSlot(scope: ScopeState, slot: number, id: number, value: unknown): void {
  if (!scope.open) return
  if (scope.slots === NO_SLOTS) scope.slots = new Array(slot + 2)
  const { slots } = scope
  if (slots[slot] === undefined || slots[slot] === id) {
    widen(slots, slot)
    slots[slot] = id
    slots[slot + 1] = value
  } else {
    scope.more.spill ??= new Map()
    scope.more.spill.set(id, value)
  }
}
