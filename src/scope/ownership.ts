import { wouldPileUp } from '../errors/running.js'
import { behindInterception } from '../graph/intercepted.js'
import { disposeUntracked } from './discard.js'
import { type Cleanup, Instance, type Lender } from './instance.js'
import { addToList, disposesAlready } from './instance-list.js'
import { type ScopeState, type TrackedInstance, workOf } from './state.js'

const NONE: readonly never[] = []

const hasIdentity = (value: unknown): value is object =>
  (typeof value === 'object' && value !== null) || typeof value === 'function'

/**
 * Makes `owner` the owner of a new instance. One that no scope can own is disposed at once, and this throws.
 * `previousPart` is the last instance that was made for the same construction.
 */
export function own(
  owner: ScopeState,
  cleanup: Cleanup,
  value: unknown,
  previousPart: TrackedInstance | undefined,
  disposes: boolean,
  lender?: Lender,
): TrackedInstance {
  // Singletons and keyed scopes never commit, so they have nothing to roll back either.
  const works = owner.unit !== undefined && (cleanup.commits === true || cleanup.rollsBack === true)
  const instance = new Instance(value, cleanup, owner, disposes, lender, previousPart, works)
  if (owner.open === false || (owner.parent === undefined && owner !== owner.view.runtime.root))
    throw disposeUnowned(instance)
  if (works) workOf(owner)
  addToList(instance)
  return instance
}

function disposeUnowned(tracked: TrackedInstance): Error {
  const { owner, cleanup } = tracked
  const error = owner.open ? wouldPileUp(cleanup.name) : owner.endedError(cleanup.name)
  void disposeUntracked([tracked], undefined)
  return error
}

function belongsToAnother(scope: ScopeState, value: object): boolean {
  const { root, borrowed } = scope.view.runtime
  // What stands for the container has no parent, but may well be handed a singleton.
  for (let next: ScopeState | undefined = scope.parent ? scope : root; next !== undefined; next = next.parent) {
    if (disposesAlready(next, value, undefined)) return true
    for (const { lease } of next.details?.leases ?? NONE)
      if (disposesAlready(lease.scope, value, undefined)) return true
    for (let given = next.supplied; given !== undefined; given = given.next) if (given.value === value) return true
  }
  return borrowed.has(value)
}

/**
 * Whether the scope must dispose what a factory has returned, which may be something that it only passes on. A stated
 * `onDestroy` runs once in each scope all the same.
 */
export function isToDispose(owner: ScopeState, { callbacks }: Cleanup, value: unknown, passedOn: boolean): boolean {
  if (!hasIdentity(value)) return callbacks.onDestroy.length > 0
  if (callbacks.onDestroy.length > 0) return !disposesAlready(owner, behindInterception(value), callbacks)
  return !passedOn && !belongsToAnother(owner, behindInterception(value))
}

/** Notes a value that the container hands out and must never dispose. */
export function borrow(borrowed: WeakSet<object>, value: unknown): void {
  if (hasIdentity(value)) borrowed.add(behindInterception(value))
}

/** Puts the parts of a finished transient on top of those of the construction that it was made for. */
export function joinParts(
  newer: TrackedInstance | undefined,
  older: TrackedInstance | undefined,
): TrackedInstance | undefined {
  let oldest = newer
  while (oldest?.previousPart !== undefined) oldest = oldest.previousPart
  if (oldest !== undefined) oldest.previousPart = older
  return newer ?? older
}
