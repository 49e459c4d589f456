import { Readable } from 'node:stream'
import { bind, current, defineScope, injected, REQUEST, scopeKey, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { gate, turns } from '../../support/boot.js'
import { serve } from '../../support/http.js'
import { serveLedger, Work } from '../../support/ledger.js'

describe('current', () => {
  class Reader {
    static inject = [current(REQUEST)]
    constructor(readonly request) {}
    who = () => this.request().query.who
  }
  const serveWith = (handler) =>
    serve({ binds: [bind(Reader).singleton()], routes: (app) => app.get('/', injected([Reader], handler)) })
  function* rows({ who }) {
    // Enough to meet back-pressure, after which the socket asks for more.
    for (let row = 0; row < 20; row++) yield Buffer.alloc(1 << 19, who())
  }

  it.each([
    ['a thenable', ({ who }) => ({ then: (give) => give(who()) })],
    [
      'a lazy promise',
      ({ who }) =>
        new (class extends Promise {
          then(give) {
            give(who())
          }
        })(() => {}),
    ],
    ['toJSON', async ({ who }) => ({ toJSON: who })],
    ['a Node stream', (reader) => Readable.from(rows(reader))],
    ['a web stream', (reader) => ReadableStream.from(rows(reader))],
  ])('finds the request in %s that a handler returns', async (_what, handler) => {
    const { get } = await serveWith(handler)
    const texts = await Promise.all(['a', 'b'].map(async (who) => (await get(`/?who=${who}`)).text()))
    expect(texts.map((text) => [...new Set(text.replaceAll('"', ''))])).toEqual([['a'], ['b']])
  })

  it('finds its own request in a pooled callback that scope.wrap has pinned', async () => {
    const [queue, queued] = [[], gate()]
    const { get } = await serveWith(({ who }, { query, scope }) => {
      if (query.who === 'b') return queue.map((callback) => callback())
      return new Promise((resolve) => queued.open(queue.push(who, scope.wrap(who), () => resolve('done'))))
    })
    const first = get('/?who=a')
    await queued
    expect(await (await get('/?who=b')).json()).toEqual(['b', 'a', null])
    await first
  })

  it('finds a unit of work, which has the request’s values and tenant', async () => {
    const Tenant = defineScope('tenant', { key: (request) => request.query.who })
    const [User, Settings] = [token('User'), token('Settings')]
    const { get } = await serveLedger({
      binds: [
        bind(User).supplied(),
        bind(Settings)
          .toFactory([scopeKey(Tenant)], (key) => ({ key }))
          .per(Tenant),
      ],
      routes: (app) =>
        app.get(
          '/',
          injected([current(Work)], (now, request) => {
            request.scope.supply(User, 'ada')
            return request.scope.runInScope(async (unit) => {
              await turns()
              const shared = unit.resolve(Settings) === request.scope.resolve(Settings)
              return [now() === unit.resolve(Work), unit.resolve(REQUEST) === request, unit.resolve(User), shared]
            })
          }),
        ),
    })
    expect(await (await get('/?who=a')).json()).toEqual([true, true, 'ada', true])
  })
})
