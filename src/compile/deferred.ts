import type { Callable, Member } from '../declare/binding-data.js'
import type { Owned } from '../declare/dependencies.js'
import { noCurrentScope } from '../errors/running.js'
import type { Deferred, PlanNode } from '../graph/node.js'
import { endAndLog } from '../scope/disposal.js'
import { ABSENT, type Runtime, type ScopeState, workOf } from '../scope/state.js'
import { DONE, isThenable } from '../util/promises.js'
import type { Args, Getter } from './contracts.js'
import type { Entry } from './entry.js'
import { LazyMap } from './lazy-map.js'
import type { LoopGuard } from './loop-guard.js'
import { fulfil } from './pending.js'
import { promiseCheck, type Warn } from './results.js'

/** What a deferred edge resolves with. */
export interface Deferring {
  readonly runtime: Runtime
  readonly guard: LoopGuard
  readonly warn: Warn
  /** Stands for the container as a consumer. It can own nothing. */
  readonly outsideScopes: ScopeState
  /** Boot saw no `current`, so work that began before the first direct resolve of one is in no asynchronous context. */
  readonly isCurrentLate: boolean
  entry(node: PlanNode): Entry
}

function applyMembers(
  target: Record<PropertyKey, unknown>,
  members: readonly Member[],
  resolved: unknown,
  unawaited: (index: number, result: PromiseLike<unknown>) => void,
): unknown {
  const values = [...(resolved as unknown[])]
  for (const [index, { name, call, deps }] of members.entries()) {
    const args = values.splice(0, deps.length)
    if (call) {
      const result = (target[name] as Callable)(...args)
      if (result !== target && isThenable(result)) unawaited(index, result)
    } else target[name] = args[0]
  }
  return target
}

function ownedOf(scope: ScopeState, value: unknown): Owned<unknown> {
  const dispose = (): Promise<void> => scope.dispose()
  return { value, commit: () => scope.commit(), dispose, [Symbol.asyncDispose]: dispose }
}

/** The getter of a deferred edge. Its targets are compiled on their first call, which lets such edges form loops. */
export function deferredGetter(node: PlanNode, op: Deferred, compiler: Deferring): Getter {
  const { root, current } = compiler.runtime
  const target = node.deps[0] as PlanNode
  const resolve = (scope: ScopeState, args: Args, wanted = target): unknown =>
    op.async ? compiler.entry(wanted).resolveAsync(scope, args) : compiler.entry(wanted).resolve(scope, args)
  // What a singleton makes over and over must not collect in the root scope.
  const repeatedlyIn = (scope: ScopeState): ScopeState => (scope === root ? compiler.outsideScopes : scope)

  const once = (scope: ScopeState, args: Args, wanted: PlanNode): (() => unknown) => {
    let kept: unknown = ABSENT
    const forget = (): void => {
      kept = ABSENT
    }
    return () => {
      // A disposer may still use what it had; after that, resolving gives the error for an ended scope.
      if (kept === ABSENT || (!scope.open && scope.tracked === undefined)) {
        kept = resolve(scope, args, wanted)
        if (op.async) (kept as Promise<unknown>).catch(forget)
        return kept
      }
      if (op.async && wanted.loops) compiler.guard.check(wanted)
      try {
        if (scope.open) compiler.entry(wanted).checkReuse(scope)
      } catch (error) {
        if (op.async) return Promise.reject(error)
        throw error
      }
      return kept
    }
  }

  const inOwnScope = (consumer: ScopeState, args: Args): unknown => {
    const scope = (consumer === compiler.outsideScopes ? root : consumer).createScope()
    scope.ensureDetails().followsParent = true
    const abandon = (error: unknown): never => {
      workOf(scope).threw(error)
      void endAndLog(scope)
      throw error
    }
    if (op.async)
      return compiler
        .entry(target)
        .resolveAsync(scope, args, (value) => ownedOf(scope, value))
        .catch(abandon)
    try {
      return ownedOf(scope, resolve(scope, args))
    } catch (error) {
      return abandon(error)
    }
  }

  switch (op.how) {
    case 'lazy':
      return (scope, frame) => once(scope, frame?.args, target)
    case 'keyed':
      return (scope, frame) =>
        new LazyMap(
          new Map(op.names.map((name, index) => [name, once(scope, frame?.args, node.deps[index] as PlanNode)])),
        )
    case 'factory':
      return (scope, frame) => {
        const carried = op.carried.map((index) => frame?.args[index])
        return (...args: unknown[]) => {
          args.length = op.arity
          return resolve(repeatedlyIn(scope), carried.length === 0 ? args : [...args, ...carried])
        }
      }
    case 'owned':
      return (scope, frame) =>
        op.async ? async () => inOwnScope(scope, frame?.args) : () => inOwnScope(scope, frame?.args)
    case 'injector': {
      const checks = op.members.map(({ name }) => promiseCheck(node, { method: name, of: op.names[0] }, compiler.warn))
      return (scope, frame) => (object: Record<PropertyKey, unknown>) => {
        const apply = (values: unknown): unknown =>
          applyMembers(object, op.members, values, (index, result) => checks[index]?.(scope, result))
        const owner = repeatedlyIn(scope)
        return op.async
          ? compiler.entry(target).resolveAsync(owner, frame?.args, apply)
          : apply(resolve(owner, frame?.args))
      }
    }
    case 'current': {
      const inProgress = (fallback: ScopeState | undefined): unknown => {
        const found = current.getStore()
        const scope = found?.scope ?? fallback
        const made = found?.isEnding ? compiler.entry(target).peek(found.scope) : ABSENT
        if (made !== ABSENT) return op.async ? new Promise((done) => fulfil(target.name, done, made)) : made
        if (op.optional && !scope?.open) return op.async ? DONE : undefined
        if (scope !== undefined) return resolve(scope, undefined)
        if (op.async) return Promise.reject(noCurrentScope(target.name))
        throw noCurrentScope(target.name)
      }
      const anywhere = (): unknown => inProgress(undefined)
      return (scope) => (compiler.isCurrentLate && scope.unit !== undefined ? () => inProgress(scope) : anywhere)
    }
  }
}
