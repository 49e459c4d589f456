import { mkdir, open } from 'node:fs/promises'
import { join } from 'node:path'
import type { PostgresPool, PostgresPoolClient } from 'kysely'
import pg from 'pg'

export const serverPool = (url: URL, max: number): pg.Pool =>
  new pg.Pool({ connectionString: url.href, max, connectionTimeoutMillis: 10_000 })

/** Two processes in one folder ruin the database. The system drops this lock when its process ends, however it ends. */
async function claim(folder: string): Promise<{ close(): Promise<void> }> {
  const { tryLock } = await import('fs-native-extensions')
  await mkdir(folder, { recursive: true })
  const file = await open(join(folder, '.lock'), 'a')
  if (tryLock(file.fd)) return file
  await file.close()
  throw new Error('Another process is using the folder in DATA_DIR. Stop it, or give this one a folder of its own.')
}

/** PGlite has one connection, so this pool lends it to one borrower at a time. */
export async function embeddedPool(folder: string): Promise<PostgresPool> {
  const { PGlite } = await import('@electric-sql/pglite')
  const lock = folder.startsWith('memory://') ? undefined : await claim(folder)
  const database = await PGlite.create(folder)
  const query = database.query.bind(database) as unknown
  // A server's pool would replace a connection that is not clean. This one has to be cleaned.
  const reset = async (): Promise<void> => {
    for (const statement of ['rollback', 'discard all']) await database.exec(statement).catch(() => {})
  }
  let free: Promise<void> = Promise.resolve()
  return {
    connect: () =>
      new Promise((lend) => {
        free = free.then(async () => {
          const isDirty = await new Promise((release) => lend({ query, release } as PostgresPoolClient))
          if (isDirty) await reset()
        })
      }),
    end: () => database.close().finally(() => lock?.close()),
  }
}
