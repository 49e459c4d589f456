// Work that is uncommitted holds a database connection. A client must not be the one who decides for how long.
import { requestLogs } from '../../errors/requests.js'
import type { ScopeState } from '../../scope/state.js'
import { uncommittedNames } from '../../scope/work/status.js'
import type { PluginState } from './plugin-state.js'

/** What a request waits for. `code`: for code of its own, and it may wait for the client after that. */
export type Waiting = 'body' | 'socket' | 'code' | undefined

export interface WorkHolder {
  readonly pluginState: PluginState
  readonly label: string
  readonly scope: ScopeState
  readonly waitingFor: Waiting
}

/** A wait counts once it has been seen twice in a row, so Node has read in between whatever had arrived. */
const LOOK_EVERY = 25

const watched = new WeakSet<WorkHolder>()

/** Warns, once for each route, if the request turns out to hold work while it waits for its client. */
export function watchHeldWork(request: WorkHolder): void {
  const { label, scope, pluginState } = request
  if (watched.has(request) || pluginState.warnedOfHeldWork.has(label)) return
  let before: Waiting
  const look = (): void => {
    const { waitingFor } = request
    const names = scope.open && waitingFor !== undefined ? uncommittedNames(scope) : []
    const isWaiting = waitingFor === before && waitingFor !== 'code'
    before = waitingFor
    if (names.length > 0 && !isWaiting) return void timer.refresh()
    watched.delete(request)
    if (names.length === 0 || pluginState.warnedOfHeldWork.has(label)) return
    pluginState.warnedOfHeldWork.add(label)
    const message = waitingFor === 'body' ? requestLogs.heldForBody : requestLogs.heldForSocket
    scope.logger.warn({ services: names }, message(label, names))
  }
  const timer = setTimeout(look, LOOK_EVERY).unref()
  watched.add(request)
}
