import { injected } from 'fastify-scopes'
import { onTestFinished } from 'vitest'

// The constraint is deferred, so that a duplicate is refused only at the end of its transaction.
const SCHEMA = 'create table notes (id serial primary key, text text unique deferrable initially deferred)'

export const soldOut = () => Object.assign(new Error('Sold out.'), { statusCode: 409 })

/** The status, or a word for an answer that is neither a success nor an error. */
async function answerOf(response) {
  const body = await response.text().catch(() => undefined)
  if (body === undefined) return 'broken off'
  return body.includes('FST_SCOPES_COMMIT_UNKNOWN') ? 'unknown' : response.status
}

/**
 * Serves a layer's page. `add` posts to the page's own route, and `call` to a route with `handler`, which receives the
 * layer's injected object.
 */
export async function serveNotes(start, layer, handler, { route = {}, settings = {} } = {}) {
  if (layer.reset) onTestFinished(layer.reset)
  const imports = [layer.page.database, layer.page.notes, ...(layer.imports ?? [])]
  const setup = (app) => {
    if (handler) app.post('/', route, injected([layer.key], handler))
  }
  const served = await start(SCHEMA, { imports, setup }, settings)
  const send = (path, body) => served.post(path, { body }).then(answerOf, () => 'broken off')
  return {
    ...served,
    add: (text) => send('/notes', text),
    call: (text = '') => send('/', text),
    stored: async () => (await served.sql('select text from notes order by text')).map(({ text }) => text),
    openTransactions: () => served.connections("state like 'idle in transaction%'"),
  }
}
