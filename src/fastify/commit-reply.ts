import type { FastifyReply, FastifyRequest } from 'fastify'
import { commitFailedSilently } from '../errors/running.js'
import { commit } from '../scope/commit.js'
import type { RequestLife } from './life.js'
import { isResponse } from './payloads.js'
import { VIEW } from './symbols.js'

/** Whether what is being sent stands for work that succeeded. */
export const isSuccess = (life: RequestLife, reply: FastifyReply, payload: unknown): boolean =>
  !life.failed && (isResponse(payload) ? payload.status : reply.statusCode) < 400

/** Whether the request has no route, nor a not-found handler that the plugin has given its `onSend` hook. */
export const lacksCommitHook = (request: FastifyRequest): boolean =>
  request.is404 && !(VIEW in request.routeOptions.config)

/** Starts the commit of a success, or the putting back of a failure's session state, where there is any. */
function startSettling(life: RequestLife, reply: FastifyReply, payload: unknown): Promise<void> | undefined {
  const scope = life.ending?.scope
  // A scope with no extras has nothing to commit.
  if (scope?.extras === undefined) return undefined
  if (!isSuccess(life, reply, payload)) return life.session?.revert()
  return life.call(commit, undefined, [scope]) as Promise<void> | undefined
}

/** Commits if `payload` is a success, then calls `go`; or `fail`, with the reason that it cannot go. */
export function commitThen(
  life: RequestLife,
  reply: FastifyReply,
  payload: unknown,
  go: () => void,
  fail: (error: unknown) => void,
): void {
  const work = startSettling(life, reply, payload)
  if (work === undefined) {
    go()
    return
  }
  const refuse = (error: unknown): void => {
    life.committing = false
    life.fail(error)
    // An error handler that sets no status must not inherit the handler's.
    if (!reply.sent) reply.code(500)
    fail(error || commitFailedSilently())
    life.leave()
  }
  const accept = (): void => {
    life.committing = false
    try {
      go()
      life.leave()
    } catch (error) {
      refuse(error)
    }
  }
  life.committing = true
  life.enter()
  work.then(accept, refuse)
}
