import secureSession from '@fastify/secure-session'
import { bind, injected } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { rejection, turns } from '../../support/boot.js'
import { serve } from '../../support/http.js'
import { browser } from '../../support/sessions.js'

describe('without @fastify/session', () => {
  class Counter {
    count = 0
  }

  it('perSession() is a boot error', async () => {
    const { problems } = await rejection(serve({ binds: [bind(Counter).perSession()] }))
    expect(problems.map(({ code, path }) => [code, path])).toEqual([['FST_SCOPES_NO_SESSION', ['Counter']]])
  })

  it.each([
    ['live', bind(Counter).perSession()],
    [
      'persisted',
      bind(Counter)
        .perSession()
        .persist({
          name: 'counter',
          version: 1,
          save: ({ count }) => count,
          load: (one, count) => Object.assign(one, { count }),
        }),
    ],
  ])('a %s service works with @fastify/secure-session and the key option', async (_kind, binding) => {
    const key = ({ session }) => session.get('id') ?? session.set('id', crypto.randomUUID()) ?? session.get('id')
    const server = await serve({
      before: (app) => app.register(secureSession, { key: Buffer.alloc(32, 1) }),
      binds: [binding],
      options: { session: { key } },
      routes: (app) =>
        app.get(
          '/',
          injected([Counter], async (counter) => (await turns(1)) ?? ++counter.count),
        ),
    })
    const [ada, bob] = [browser(), browser()]
    expect([await ada(server), await ada(server), await bob(server)]).toEqual(['1', '2', '1'])
  })
})
