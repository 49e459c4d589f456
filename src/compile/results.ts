// Only running a user's function shows whether it gives a promise that nothing awaits, or nothing at all.
import { types } from 'node:util'
import { factoryGaveUndefined, logs, promiseNotAwaited, type Unawaited } from '../errors/results.js'
import type { Describe } from '../graph/check/problems.js'
import type { PlanNode } from '../graph/node.js'
import type { ScopeState } from '../scope/state.js'
import { isAsyncFunction } from '../util/promises.js'

/** Reports a warning about a node. */
export type Warn = (node: PlanNode, describe: Describe) => void

/** Takes a thenable that a function has returned. */
export type PromiseCheck = (owner: ScopeState, result: PromiseLike<unknown>) => void

/** `fn` is given where the plan has already warned of an `async` function. */
export function promiseCheck(node: PlanNode, call: Unawaited, warn: Warn, fn?: unknown): PromiseCheck {
  let isReported = isAsyncFunction(fn)
  return (owner, result) => {
    // Fastify's instance and its reply have only `then`, and chained calls return them.
    if (typeof (result as Partial<Promise<unknown>>).catch !== 'function') return
    if (!isReported) warn(node, (path) => promiseNotAwaited(call, path))
    isReported = true
    // Its rejection would end the process. Any other thenable is left alone, since `then` may start a query.
    if (!types.isPromise(result)) return
    result.catch((error: unknown) =>
      owner.logger.error({ err: error, service: node.name }, logs.rejected(call, node.name)),
    )
  }
}

export const undefinedCheck = (node: PlanNode, warn: Warn) => (): void => warn(node, factoryGaveUndefined)
