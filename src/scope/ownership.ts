import type { Callable } from '../declare/binding-data.js'
import { wouldPileUp } from '../errors/running.js'
import { disposeStray } from './disposal.js'
import type { ScopeState } from './state.js'

/** How one binding's instances end. */
export interface Cleanup {
  readonly name: string
  readonly onCommit: Callable | undefined
  /** Absent where the instance's own dispose method serves. */
  readonly onDestroy: Callable | undefined
}

/** An instance that its scope must end. */
export interface Held {
  readonly value: unknown
  readonly cleanup: Cleanup
  readonly previous: Held | undefined
  /** False where another binding, or nobody, disposes the value, and it is here only to be committed. */
  readonly disposes: boolean
  commit: 'none' | 'due' | 'done'
}

/** Makes `scope` the owner of a new instance. One that no scope can own is disposed at once, and this throws. */
export function own(scope: ScopeState, cleanup: Cleanup, value: unknown, disposes: boolean): Held {
  const held: Held = { value, cleanup, previous: scope.held, disposes, commit: 'none' }
  if (scope.open && (scope.parent !== undefined || scope === scope.view.runtime.root)) {
    scope.held = held
    return held
  }
  disposeStray(scope, held)
  throw scope.open ? wouldPileUp(cleanup.name) : scope.endedError(cleanup.name)
}

const SHORT_LIST = 16
const NONE: readonly never[] = []

function holds(scope: ScopeState, value: unknown): boolean {
  let held = scope.held
  for (let count = 0; held !== undefined && count < SHORT_LIST; held = held.previous, count++) {
    if (held.value === value && held.disposes) return true
  }
  if (held === undefined) return false
  scope.more.index ??= { values: new Set(), upTo: undefined }
  const { index } = scope.more
  for (let next: Held | undefined = held; next !== undefined && next !== index.upTo; next = next.previous) {
    if (next.disposes) index.values.add(next.value)
  }
  index.upTo = held
  return index.values.has(value)
}

function ownedAlready(scope: ScopeState, value: unknown): boolean {
  // What stands for the container has no parent, but may well be handed a singleton.
  const first = scope.parent === undefined ? scope.view.runtime.root : scope
  for (let next: ScopeState | undefined = first; next !== undefined; next = next.parent) {
    if (holds(next, value)) return true
    for (const lease of next.extras?.leases ?? NONE) if (holds(lease.scope, value)) return true
  }
  return false
}

function isBorrowed(scope: ScopeState, value: unknown): boolean {
  for (let next: ScopeState | undefined = scope; next !== undefined; next = next.parent) {
    for (let given = next.supplied; given !== undefined; given = given.next) if (given.value === value) return true
  }
  return scope.view.runtime.borrowed.has(value)
}

/** {@link own} for what a factory returns, which may be something that it only passes on. */
export function adopt(scope: ScopeState, cleanup: Cleanup, value: unknown, passedOn: boolean): Held | undefined {
  const hasIdentity = (typeof value === 'object' && value !== null) || typeof value === 'function'
  const foreign = cleanup.onDestroy === undefined ? passedOn || isBorrowed(scope, value) : passedOn && !scope.open
  const disposes = !foreign && !(hasIdentity && ownedAlready(scope, value))
  return disposes || cleanup.onCommit !== undefined ? own(scope, cleanup, value, disposes) : undefined
}
