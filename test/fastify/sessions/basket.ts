import secureSession from '@fastify/secure-session'
import { bind, injected } from 'fastify-scopes'
import { turns } from '../../support/boot.js'
import { serveLedger } from '../../support/ledger.js'
import { browser, remoteStore, sessions } from '../../support/sessions.js'

export class Basket {
  state = { items: [], count: 0 }
}

export const basketOf = async (scope) => (await scope.resolveAsync(Basket)).state

/** Runs a unit of work that lets others run between loading the basket and changing it. */
export const inUnit = (scope, change, options) =>
  scope.runInScope(async (unit) => {
    const basket = await unit.resolveAsync(Basket)
    await turns(1)
    return change(basket.state, unit)
  }, options)

export const push = (item) => (state) => void state.items.push(item)

export const SETUPS = {
  'a store in memory': () => ({}),
  'a remote store': () => ({ store: remoteStore() }),
  'a queue and a store in memory': () => ({ concurrent: 'queue' }),
  'a queue and a remote store': () => ({ store: remoteStore(), concurrent: 'queue' }),
  'a session in its cookie': () => ({
    before: (app) => app.register(secureSession, { key: Buffer.alloc(32, 1) }),
    session: { key: () => 'one' },
  }),
}

/** A server with a persisted `Basket`, and a visitor whose `run(handler)` has a request served by that handler. */
export async function basketShop({ store, concurrent, session, before, cookie, persistence, routes, ...more } = {}) {
  const handlers = []
  const server = await serveLedger({
    before: before ?? sessions({ store, ...(cookie && { cookie }) }),
    binds: [
      bind(Basket)
        .perSession()
        .persist({
          name: 'basket',
          version: 1,
          concurrent,
          save: ({ state }) => state,
          load: (basket, state) => Object.assign(basket, { state }),
          ...persistence,
        }),
    ],
    options: { session },
    routes: async (app) => {
      app.get(
        '/',
        injected([Basket], ({ state }) => state),
      )
      app.get('/run/:index', async (request, reply) => (await handlers[request.params.index](request, reply)) ?? 'ok')
      await routes?.(app)
    },
    ...more,
  })
  const visitor = (jar) => {
    const visit = browser(jar)
    const pathOf = (handler) => `/run/${handlers.push(handler) - 1}`
    const run = (handler) => visit(server, pathOf(handler))
    return {
      jar: visit.jar,
      pathOf,
      run,
      visit: (path) => visit(server, path),
      change: (change) => run(async ({ scope }) => void change(await basketOf(scope))),
      read: async () => JSON.parse(await visit(server)),
    }
  }
  return { ...server, ...visitor(), visitor }
}
