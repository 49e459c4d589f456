import { mkdir } from 'node:fs/promises'
import type { FastifyBaseLogger } from 'fastify'
import type { PostgresPool, PostgresPoolClient } from 'kysely'
import pg from 'pg'

export function serverPool(url: URL, max: number, log: FastifyBaseLogger): PostgresPool {
  const pool = new pg.Pool({ connectionString: url.href, max, connectionTimeoutMillis: 10_000 })
  // A connection that the server drops raises an event, which would otherwise end the process.
  const lost = (error: Error): void => log.warn(`lost a database connection: ${error.message}`)
  pool.on('connect', (client) => client.on('error', lost))
  pool.on('error', () => {})
  return pool
}

/** PGlite has one connection, so this pool lends it to one borrower at a time. */
export async function embeddedPool(folder: string): Promise<PostgresPool> {
  const { PGlite } = await import('@electric-sql/pglite')
  if (folder !== 'memory://') await mkdir(folder, { recursive: true })
  const database = await PGlite.create(folder)
  const query = async (text: string, parameters: unknown[]): Promise<unknown> => {
    const { rows } = await database.query(text, parameters)
    return { rows, rowCount: rows.length, command: 'SELECT' }
  }
  let free: Promise<void> = Promise.resolve()
  return {
    connect: () =>
      new Promise((lend) => {
        free = free.then(() => new Promise((release) => lend({ query, release } as PostgresPoolClient)))
      }),
    end: () => database.close(),
  }
}
