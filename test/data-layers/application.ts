// Serves a page's modules on a real PostgreSQL, through a proxy that can cut connections.
import { afterAll, beforeAll, onTestFinished } from 'vitest'
import { startPostgres } from '../../scripts/servers.js'
import { startProxy } from '../postgres/proxy.js'
import { serve } from '../support/http.js'

const OTHERS = "from pg_stat_activity where backend_type = 'client backend' and pid <> pg_backend_pid()"

/** Starts one server for the calling test file. The result serves an application on a fresh `schema`. */
export function usePostgres() {
  const cleanUps = []
  let server
  beforeAll(async () => {
    server = await startPostgres((cleanUp) => cleanUps.unshift(cleanUp))
  })
  afterAll(async () => {
    for (const cleanUp of cleanUps) await cleanUp()
  })

  const sql = (text) => server.query(text)
  const dropConnections = () => sql(`select pg_terminate_backend(pid, 10000) ${OTHERS}`)
  const connections = async (condition) => (await sql(`select ${OTHERS} and ${condition}`)).length

  return async (schema, module, settings = {}) => {
    await dropConnections()
    await sql(`select pg_advisory_unlock_all(); drop schema public cascade; create schema public; ${schema}`)
    const proxy = await startProxy(onTestFinished, server.port)
    const options = { strict: '0.3', settings: { DATABASE_URL: proxy.url, ...settings } }
    const { app, get, logs } = await serve({ module, options })
    const post = (path, init = {}) => get(path, { method: 'POST', ...init })
    return { app, logs, post, proxy, sql, connections, dropConnections }
  }
}
