// The states of one request. Those of its work are in scope/work/states.ts.
import { numberStates } from '../../util/state-table.js'

/** What Fastify has still to run. */
export const PHASE_TABLE = {
  /** It is on its way to the handler's result. */
  hooks: { bodyNext: 'body', callbackOwed: 'callback', handlerSettled: 'idle', replySent: 'idle' },
  /** It reads the body next, or is reading it. */
  body: { stepReached: 'hooks', handlerReached: 'hooks', callbackOwed: 'callback', replySent: 'idle' },
  /** Callback-style code has yet to reply or to call `done`. */
  callback: { calledBack: 'hooks', handlerReached: 'hooks', timedOut: 'overdue', replySent: 'idle' },
  /** The same, and a timeout is replying over its head. */
  overdue: { calledBack: 'hooks', replyRepeated: 'idle' },
  /** A reply is owed by an error handler, or is with code that is not instrumented. */
  sending: { errorHandlerReached: 'hooks', replySent: 'idle', replyPassed: 'idle', replyRepeated: 'idle' },
  /** It starts nothing more by itself. */
  idle: { handlerReached: 'hooks', replyOwed: 'sending' },
} as const

/** What has become of the response. */
export const RESPONSE_TABLE = {
  open: { finished: 'finished', connectionLost: 'cut' },
  /** For one turn of the event loop, Node and Fastify may still start hooks. */
  cut: { turnPassed: 'gone' },
  gone: {},
  finished: {},
} as const

/** How far the plugin has got with the request. */
export const STAGE_TABLE = {
  active: { errorHeld: 'undoing', ended: 'ended' },
  /** The error is held until the rollback is over. */
  undoing: { errorReleased: 'active', ended: 'ended' },
  ended: {},
} as const

export const PHASE = numberStates(PHASE_TABLE)
export const RESPONSE = numberStates(RESPONSE_TABLE)
export const STAGE = numberStates(STAGE_TABLE)
