// The states of one request. Each table reads: in this state, this event leads to that state. An event that a row
// does not list changes nothing.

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
  /** A reply is owed by an error handler, or is with code that cannot be watched. */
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

/** What has become of the request's work. */
export const WORK_TABLE = {
  open: { commitStarted: 'committing', accepted: 'accepted', threw: 'failed', denied: 'failed', ended: 'ended' },
  /** The answer is held, and only the commit decides it. */
  committing: { accepted: 'accepted', commitFailed: 'failed', ended: 'ended' },
  /** A success is on its way. What a stream makes from here on commits before the response ends. */
  accepted: { commitStarted: 'committing', threw: 'spoiled', denied: 'failed', ended: 'ended' },
  /** Something threw behind a success, so late work cannot commit, and the response may not end as if it had. */
  spoiled: { denied: 'failed', ended: 'ended' },
  failed: { errorHeld: 'undoing', ended: 'ended' },
  /** The error is held until the rollback is over. */
  undoing: { errorReleased: 'failed', ended: 'ended' },
  ended: {},
} as const

type Table = Readonly<Record<string, Readonly<Record<string, string>>>>

type EventOf<T extends Table> = { [Name in keyof T]: keyof T[Name] }[keyof T]

/** A state, with the state that each event leads to. */
export type State<T extends Table> = { readonly name: keyof T } & { readonly [Event in EventOf<T>]: State<T> }

/** Links a table's states to each other, so that a transition is one property read. */
function link<T extends Table>(table: T): { readonly [Name in keyof T]: State<T> } {
  const events = [...new Set(Object.values(table).flatMap(Object.keys))]
  const states = Object.fromEntries(Object.keys(table).map((name) => [name, { name } as Record<string, unknown>]))
  for (const [name, state] of Object.entries(states)) {
    for (const event of events) state[event] = states[table[name]?.[event] ?? name]
  }
  return states as never
}

export const PHASE = link(PHASE_TABLE)
export const RESPONSE = link(RESPONSE_TABLE)
export const WORK = link(WORK_TABLE)
