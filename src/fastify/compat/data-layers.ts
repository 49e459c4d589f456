// Drizzle and other data layers. Relied on: they wrap a driver's error in one of their own, as its `cause`. Fastify reads
// the status from the outermost error only.
import { ScopesError } from '../../errors/scopes-error.js'

/** Has a full connection pool answered with its 503, although a data layer has wrapped the error. */
export function exposeBusyStatus(error: unknown): void {
  if (!(error instanceof Error) || 'statusCode' in error) return
  const { cause } = error
  if (cause instanceof ScopesError && cause.code === 'FST_SCOPES_DATABASE_BUSY')
    Reflect.set(error, 'statusCode', cause.statusCode)
}
