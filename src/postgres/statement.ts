import { type Duplex, Readable } from 'node:stream'
import type { QueryConfig, QueryResult, Submittable } from 'pg'
import { ignore } from '../util/promises.js'
import { type Connection, isRefusal } from './connection.js'
import { type Effects, effectsOf } from './sql.js'

type Callback = (error: unknown, result?: QueryResult) => void

/** A query that talks to the connection itself: a cursor, a query stream, a COPY stream or a `pg.Query`. */
export interface Cursor extends Submittable {
  readonly text?: unknown
  readonly destroyed?: boolean
  /** A query stream keeps its cursor here. */
  readonly cursor?: Cursor
  connection?: { emit(event: string): unknown } | null
  callback?: Callback | undefined
  handleError(error: unknown, connection?: unknown): void
  handleReadyForQuery(connection: unknown): void
}

/** One call of `query`. */
export interface Statement {
  readonly query: string | QueryConfig
  readonly values: unknown[] | undefined
  readonly cursor: Cursor | undefined
  readonly effects: Effects
}

export interface Runner {
  run(statement: Statement): Promise<QueryResult>
}

export const statementOf = (text: string): Statement => ({
  query: text,
  values: undefined,
  cursor: undefined,
  effects: effectsOf(text),
})

/** What PostgreSQL would answer to a statement that had nothing to do. */
export const emptyResult = (command: string): QueryResult => ({ command, rowCount: null, oid: 0, rows: [], fields: [] })

const textEffects = (text: unknown): Effects => effectsOf(typeof text === 'string' ? text : '')

interface Piped extends Duplex {
  readonly _readableState?: { readonly pipes?: readonly Piped[] }
}

/** Does what `pipeline()` would have done for streams that were joined with `pipe()`. */
function failPipes(stream: Piped, error: Error): void {
  for (const target of [...(stream._readableState?.pipes ?? [])]) {
    // One listener is that of `pipe()`. With another, somebody sees to this stream and to what follows it.
    if (target.listenerCount('error') <= 1) failPipes(target, error)
    target.on('error', ignore).destroy(error)
  }
}

function queryCursor(runner: Runner, cursor: Cursor, callback?: Callback): Cursor {
  const { handleError } = cursor
  let isTold = false
  cursor.handleError = (...args) => {
    isTold = true
    handleError.apply(cursor, args)
  }
  // The end of a request fails its open streams, and an error that has no listener would end the process.
  if (cursor instanceof Readable) {
    cursor.on('error', (error) => cursor.listenerCount('error') === 1 && failPipes(cursor as unknown as Piped, error))
  }
  if (callback !== undefined) cursor.callback ??= callback
  const effects = textEffects(cursor.text ?? cursor.cursor?.text)
  runner.run({ query: '', values: undefined, cursor, effects }).catch((error: unknown) => {
    try {
      if (!isTold) cursor.handleError(error)
    } catch {
      // An `error` event without a listener throws. The transaction has failed or ended all the same.
    }
  })
  return cursor
}

/** Takes each form of pg's `query`, and answers in that form. */
export function query(runner: Runner, given: unknown, second: unknown, third: unknown): unknown {
  let callback = (typeof second === 'function' ? second : third) as Callback | undefined
  const values = (typeof second === 'function' ? undefined : second) as unknown[] | undefined
  let statement: Statement
  if (typeof given === 'string') statement = { query: given, values, cursor: undefined, effects: effectsOf(given) }
  else if (typeof given !== 'object' || given === null) throw new TypeError('A query must be a text or an object.')
  else if (typeof (given as Cursor).submit === 'function') return queryCursor(runner, given as Cursor, callback)
  else {
    // It may be sent later, and its owner may change it meanwhile. SQL template tags keep these three in getters.
    const config = given as QueryConfig & { callback?: Callback }
    const copy = { ...config, text: config.text, name: config.name, values: config.values, callback: undefined }
    callback ??= config.callback
    statement = { query: copy, values, cursor: undefined, effects: textEffects(copy.text) }
  }
  if (callback === undefined) return runner.run(statement)
  if (typeof callback !== 'function') throw new TypeError('The callback of a query must be a function.')
  const answer = callback
  runner.run(statement).then((result) => answer(null, result), answer)
  return undefined
}

/** pg-cursor closes by waiting for the server's next message, which a lost connection never brings. */
function detach(cursor: Cursor): void {
  const inner = cursor.cursor ?? cursor
  const { connection } = inner
  if (!connection || !('close' in inner)) return
  setImmediate(() => {
    inner.connection = null
    connection.emit('readyForQuery')
  })
}

/** Sends a statement. For a cursor, the promise settles when that has let go of the connection. */
export function send(connection: Connection, { query, values, cursor }: Statement): Promise<QueryResult> {
  if (cursor === undefined) return connection.send(query, values)
  // A stream that was destroyed while it waited would open its cursor and never close it.
  if (cursor.destroyed) return Promise.resolve(emptyResult(''))
  return new Promise((resolve, reject) => {
    const { handleError, handleReadyForQuery } = cursor
    cursor.handleError = (error, wire) => {
      reject(error)
      handleError.call(cursor, error, wire)
      if (!isRefusal(error)) detach(cursor)
    }
    cursor.handleReadyForQuery = (wire) => {
      handleReadyForQuery.call(cursor, wire)
      resolve(emptyResult(''))
    }
    connection.client.query(cursor)
  })
}
