import { injected } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { gate } from '../../support/boot.js'
import { GET } from '../../support/http.js'
import { remoteStore } from '../../support/sessions.js'

import { Cart, loggedIn, shop, Wishes } from './shop.js'

describe('with turns,', () => {
  const queued = (options) => loggedIn({ store: remoteStore(), concurrent: 'queue', ...options })
  const many = (count, act) => Promise.all(Array.from({ length: count }, (_, index) => act(index)))
  const count = (text) => text.split(/[:,]/).filter((item) => /^\d+$/.test(item)).length

  it('no write is lost, whatever fails beside it, and two services do not deadlock', async () => {
    const both = (keys) =>
      injected(keys, async (first, second, { params }) => first.push(params.item) && second.push(params.item))
    const { visit } = await queued({
      routes: (app) => app.get('/a/:item', both([Cart, Wishes])).get('/b/:item', both([Wishes, Cart])),
    })
    await many(40, (index) => visit([`/a/${index}`, `/b/${index}`, '/add/thrown', '/add/refused'][index % 4]))
    const text = await visit('/')
    expect([count(text), /thrown|refused/.test(text)]).toEqual([40, false])
  })

  it('parallel units of work lose none either', async () => {
    const handler = ({ scope }) =>
      many(5, (index) => scope.runInScope(async (unit) => (await unit.resolveAsync(Cart)).push(index)))
    const { visit } = await queued({ routes: (app) => app.get('/batch', handler) })
    await visit('/batch')
    expect(await visit('/')).toBe('ada:0,1,2,3,4:')
  })

  it('a request that does not use the service does not wait', async () => {
    const { during, visit } = await queued()
    await during('/add/slow', async () => expect(await visit('/login/bob')).toBe('in'))
    expect(await visit('/')).toBe('bob:slow:')
  })

  it('a wait is bounded in time', async () => {
    const { during, visit } = await queued({ session: { maxWait: 20 } })
    await during('/add/slow', async () => expect(await visit('/add/tea')).toBe(503))
    expect(await visit('/')).toBe('ada:slow:')
  })

  it('and in length', async () => {
    const { during, visit } = await queued({ session: { maxWaiting: 2 } })
    let waiting
    await during('/add/slow', async () => {
      waiting = [1, 2, 3].map((item) => visit(`/add/${item}`))
      expect(await Promise.race(waiting)).toBe(503)
    })
    expect((await Promise.all(waiting)).sort()).toEqual([503, 'added', 'added'])
  })

  const errorsOf = ({ logs }) => logs.filter(({ level }) => level >= 50).map(({ msg }) => msg)

  /** The client leaves while the handler is paused. */
  async function leave(server, path) {
    const client = await server.send(GET(path).replace('host:', `cookie: ${server.ada.jar.cookie}\r\nhost:`))
    await server.stop.reached
    await client.leave()
  }

  it('a request whose client leaves commits before the next one has its turn', async () => {
    const waiting = gate()
    const next = async ({ scope }) => {
      const cart = scope.resolveAsync(Cart)
      waiting.open()
      return (await cart).push('tea')
    }
    const server = await queued({ routes: (app) => app.get('/next', next) })
    await leave(server, '/add/slow')
    const answer = server.visit('/next')
    await waiting
    server.stop.resume()
    await answer
    await server.idle()
    expect([await server.visit('/'), server.stored, errorsOf(server)]).toEqual(['ada:slow,tea:', ['slow'], []])
  })

  it('a request that asks for its turn after its client has left commits', async () => {
    const late = async ({ scope }) => {
      await server.stop.wait()
      return (await scope.resolveAsync(Cart)).push('late')
    }
    const server = await queued({ routes: (app) => app.get('/late', late) })
    await leave(server, '/late')
    server.stop.resume()
    await server.idle()
    expect(await server.visit('/')).toBe('ada:late:')
  })

  const told = (cause) => [expect.stringMatching(new RegExp(`GET /add/:item was not committed.*${cause}`))]

  it.each([
    ['another has written', '/add/tea', 'ada:tea:', ['tea'], told('Another request has changed')],
    ['no other has', '/', 'ada:slow:', ['slow'], []],
  ])('a request that goes on long after its client left gives up its turn, and then %s', async (...row) => {
    const [, path, expected, stored, errors] = row
    const server = await queued({ session: { maxWait: 1000 } })
    await leave(server, '/add/slow')
    await server.visit(path)
    server.stop.resume()
    await server.idle()
    expect([await server.visit('/'), server.stored, errorsOf(server)]).toEqual([expected, stored, errors])
  })

  it.each(['queue', 'overwrite'])(
    'a logout that refuses a request whose client has left is logged (%s)',
    async (concurrent) => {
      const server = await queued({ concurrent })
      await leave(server, '/add/slow')
      await server.visit('/logout')
      server.stop.resume()
      await server.idle()
      expect([server.stored, errorsOf(server)]).toEqual([[], told('The session has ended')])
    },
  )

  it('two machines take turns by the user’s lock, which saves and destroys take too, under names that hide the id', async () => {
    const [held, names] = [new Map(), new Set()]
    const lock = async (name) => {
      names.add(name)
      while (held.has(name)) await held.get(name)
      const released = gate()
      held.set(name, released)
      return () => held.delete(name) && released.open()
    }
    const store = remoteStore()
    const one = await queued({ store, session: { lock } })
    const two = await shop({ store: remoteStore(store.rows), concurrent: 'queue', session: { lock } })
    await many(30, (index) => one.ada(index % 2 ? one : two, `/add/${index}`))
    expect(count(await one.visit('/'))).toBe(30)
    expect([...names].sort()).toEqual([
      expect.stringMatching(/^turn:[\da-f]{64}$/),
      expect.stringMatching(/^write:[\da-f]{64}$/),
    ])
    await many(20, (index) => one.ada(index % 2 ? one : two, index === 9 ? '/logout' : `/login/${index}`))
    await Promise.all([one.idle(), two.idle()])
    expect([...store.rows.values()].filter((row) => row.includes('cart'))).toEqual([])
  })

  it('a lock that fails is a 503', async () => {
    const { visit } = await queued({ session: { lock: () => Promise.reject(new Error('down')) } })
    expect([await visit('/add/tea'), await visit('/add/tea')]).toEqual([503, 503])
  })
})
