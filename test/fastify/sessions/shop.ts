import { bind, injected, token } from 'fastify-scopes'
import { turns } from '../../support/boot.js'
import { pause } from '../../support/http.js'
import { refusing, serveLedger, Work } from '../../support/ledger.js'
import { browser, sessions } from '../../support/sessions.js'

export const [Cart, Wishes] = [token('Cart'), token('Wishes')]
const list = (key, name, concurrent) =>
  bind(key)
    .toFactory([], () => [])
    .perSession()
    .persist({
      name,
      version: 1,
      concurrent,
      save: (items) => items,
      load: (items, stored) => items.splice(0, items.length, ...stored),
    })

/** A request for `/add/slow` stops at `stop` once it has made its change. */
export async function shop({
  store,
  concurrent,
  rolling = false,
  routes,
  stop = pause(),
  session,
  before,
  ...more
} = {}) {
  const adding = (key) =>
    injected([key, Work], async (items, work, { params: { item } }) => {
      items.push(item)
      work.write(item)
      await (item === 'slow' ? stop.wait() : turns(1))
      if (item === 'refused') refusing(work)
      return item === 'thrown' ? Promise.reject(new Error('no')) : 'added'
    })
  const server = await serveLedger({
    before: before ?? sessions({ store, rolling }),
    binds: [list(Cart, 'cart', concurrent), list(Wishes, 'wishes', concurrent)],
    options: { session },
    routes: (app) => {
      app.get(
        '/',
        injected([Cart, Wishes], (cart, wishes, { session }) => `${session.get('user') ?? ''}:${cart}:${wishes}`),
      )
      app.get('/add/:item', adding(Cart)).get('/wish/:item', adding(Wishes))
      app.get(
        '/login/:user',
        async ({ session, params }) =>
          session.set('user', params.user) ?? (await (params.user === 'slow' ? stop.wait() : undefined)) ?? 'in',
      )
      app.get('/logout', async ({ session }) => (await session.destroy()) ?? 'out')
      app.get('/renew', async ({ session }) => (await session.regenerate()) ?? 'new')
      app.get('/idle', async () => (await stop.wait()) ?? 'idle')
      routes?.(app)
    },
    ...more,
  })
  return { ...server, stop }
}

export async function loggedIn(options) {
  const [server, ada] = [await shop(options), browser()]
  await ada(server, '/login/ada')
  const visit = (path) => ada(server, path)
  /** Starts a slow request, does `meanwhile`, and gives the answer to the slow one. */
  const during = async (path, meanwhile) => {
    const slow = browser({ ...ada.jar })(server, path)
    await server.stop.reached
    await meanwhile()
    server.stop.resume()
    return slow
  }
  return { ...server, ada, visit, during }
}
