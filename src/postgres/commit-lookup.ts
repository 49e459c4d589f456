// Learns what became of a transaction whose COMMIT got no answer.
import { setTimeout as sleep } from 'node:timers/promises'
import type { QueryResult } from 'pg'
import { Connection, type ConnectionPool } from './connection.js'
import type { Settings } from './options.js'

/** An id means something only on the server that gave it, and only until that server crashes. */
export interface TransactionId {
  readonly id: string
  readonly serverStart: string
  readonly transactionStart: string
}

const selectId = (id: string): string =>
  `SELECT pg_catalog.concat(${id}, '|', pg_catalog.pg_postmaster_start_time(), '|', pg_catalog.now()) AS id`

/** For a transaction that may only have read, which must not use up an id. */
export const ID_IF_ASSIGNED = selectId('pg_catalog.pg_current_xact_id_if_assigned()')

/** For one that writes. A write that has yet to run has no id, nor has a NOTIFY or a write to a foreign table. */
export const ASSIGN_ID = selectId(
  "CASE pg_catalog.current_setting('transaction_read_only') WHEN 'off' THEN pg_catalog.pg_current_xact_id() END",
)

/** Reads the answer to one of those, which is the last if a text had several statements. */
export function idOf(answer: QueryResult | QueryResult[]): TransactionId | undefined {
  const { rows } = Array.isArray(answer) ? (answer.at(-1) as QueryResult) : answer
  const [id, serverStart = '', transactionStart = ''] = String(rows[0].id).split('|')
  return id ? { id, serverStart, transactionStart } : undefined
}

// A promoted standby, and a server that has recovered from a crash, hand out again the ids that never reached their
// log, so there the id may be another transaction's. A crash of one backend leaves the server's start time as it was,
// but every recovery resets the statistics.
const LOOKUP = `SELECT CASE
  WHEN pg_catalog.pg_is_in_recovery() THEN 'standby'
  WHEN pg_catalog.pg_postmaster_start_time() <> $2::timestamptz THEN 'another server'
  WHEN (SELECT stats_reset FROM pg_catalog.pg_stat_archiver) > $3::timestamptz THEN 'another server'
  ELSE pg_catalog.pg_xact_status($1::xid8) END AS status`

async function askOnce(pool: ConnectionPool, name: string, sought: TransactionId, deadline: number): Promise<string> {
  const connection = await Connection.take(pool, name, deadline - performance.now())
  try {
    const answer = connection.send(LOOKUP, [sought.id, sought.serverStart, sought.transactionStart])
    const { rows } = await connection.within(Math.max(1, deadline - performance.now()), answer)
    connection.release()
    return String(rows[0].status)
  } catch (error) {
    connection.destroy()
    throw error
  }
}

/**
 * Asks until `maxWait` has passed. "In progress" decides nothing: the COMMIT may be running, or still be on its way
 * through a pooler.
 */
export async function lookUp(
  pool: ConnectionPool,
  { name, maxWait }: Settings,
  sought: TransactionId,
): Promise<'committed' | 'aborted' | 'unknown'> {
  const deadline = performance.now() + maxWait
  for (let pause = 5; performance.now() < deadline; pause = Math.min(pause * 2, 250)) {
    const status = await askOnce(pool, name, sought, deadline).catch(() => 'unreachable')
    if (status === 'committed' || status === 'aborted') return status
    if (status === 'another server' || (pool as { ending?: boolean }).ending) break
    await sleep(Math.max(0, Math.min(pause, deadline - performance.now())))
  }
  return 'unknown'
}
