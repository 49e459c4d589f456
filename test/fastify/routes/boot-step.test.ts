import Fastify from 'fastify'
import { bind, defineModule, fastifyScopes, moduleHook, SIGNAL, token } from 'fastify-scopes'
import { describe, expect, it, onTestFinished } from 'vitest'
import { gate, moduleOf, rejection, turns } from '../../support/boot.js'

describe('after pluginTimeout, boot names what it waited for, starts nothing more and undoes the rest', () => {
  const [Pool, Broker, Consumer] = ['Pool', 'Broker', 'Consumer'].map((name) => token(name))
  async function timingOut(declare) {
    const [events, late] = [[], gate()]
    const single = (key, deps, wait) =>
      bind(key)
        .toAsyncFactory(deps, async () => (await wait) ?? events.push(`${key.name} made`))
        .singleton()
        .onDestroy(() => events.push(`${key.name} closed`))
    const app = Fastify({ pluginTimeout: 300 })
    onTestFinished(() => app.close())
    app.register(fastifyScopes, { module: declare(single, late, events) })
    const error = await rejection(app.ready())
    await turns()
    late.open()
    await turns(20)
    return { error, events }
  }

  it.each([
    ['a singleton', {}],
    ['a singleton that a setup has asked for', { setup: (app) => app.container.resolveAsync(Consumer) }],
  ])('for %s', async (_what, fields) => {
    const { error, events } = await timingOut((single, late) =>
      moduleOf([single(Pool, []), single(Broker, [Pool], late), single(Consumer, [Broker])], fields),
    )
    expect([error.code, error.path]).toEqual(['FST_SCOPES_BOOT_TIMEOUT', ['Broker']])
    expect(events).toEqual(['Pool made', 'Pool closed', 'Broker made', 'Broker closed'])
  })

  it('for an onStart, whose signal aborts', async () => {
    const { error, events } = await timingOut((single, late, events) => {
      const hooks = (name, start) => ({
        name,
        onStart: start,
        onStop: moduleHook([], () => events.push(`${name} stopped`)),
      })
      const slow = defineModule(
        hooks(
          'slow',
          moduleHook([SIGNAL], async (signal) => (await late) ?? events.push(`aborted: ${signal.aborted}`)),
        ),
      )
      return defineModule({
        ...hooks('app', moduleHook([], expect.unreachable)),
        imports: [slow],
        binds: [single(Pool, [])],
      })
    })
    expect([error.path, events]).toEqual([
      ['onStart of slow'],
      ['Pool made', 'aborted: true', 'slow stopped', 'Pool closed'],
    ])
  })
})

it('a setup that fails undoes what it has had made', async () => {
  const [Pool, closed] = [token('Pool'), []]
  const binds = [
    bind(Pool)
      .toFactory([], () => 'pool')
      .singleton()
      .onDestroy((pool) => closed.push(pool)),
  ]
  const app = Fastify().register(fastifyScopes, {
    module: moduleOf(binds, { setup: (app) => JSON.parse(app.container.resolve(Pool)) }),
  })
  await expect(app.ready()).rejects.toThrow(SyntaxError)
  expect(closed).toEqual(['pool'])
})
