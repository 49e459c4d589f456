import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { bind, defineScope, injected, owned, scopeKey, token } from 'fastify-scopes'
import { afterEach, describe, expect, it, vi } from 'vitest'
import { boot, failureCode, gate, recordingLogger, turns } from '../support/boot.js'
import { pause, serve } from '../support/http.js'

const [Pool, Cache, Config, Work] = ['Pool', 'Cache', 'Config', 'Work'].map((name) => token(name))

function tenants(options = {}) {
  const Tenant = defineScope('tenant', { key: (request) => request.query.tenant, ...options })
  const events = []
  let count = 0
  const recorded = (binding, kind) =>
    binding
      .toAsyncFactory([scopeKey(kind)], async (key) => (await turns(1)) ?? `${key}#${++count}`)
      .per(kind)
      .onDestroy((one) => events.push(one))
  return {
    Tenant,
    events,
    recorded,
    binds: [
      recorded(bind(Pool), Tenant),
      bind(Config)
        .toValue('config')
        .onDestroy((one) => events.push(one)),
    ],
  }
}

async function jobs(options) {
  const setup = tenants(options)
  const container = await boot(setup.binds)
  const visit = (key, during) =>
    container.runInScope(
      async (scope) => scope.enter(setup.Tenant, key) ?? (await Promise.all([scope.resolveAsync(Pool), during]))[0],
    )
  return { ...setup, container, visit }
}

const runFixture = async (name, ...flags) =>
  (
    await promisify(execFile)(process.execPath, [
      ...flags,
      fileURLToPath(new URL(`fixtures/${name}.js`, import.meta.url)),
    ])
  ).stdout

afterEach(() => vi.useRealTimers())

describe('a keyed scope', () => {
  it('is shared by racing first users of a key, and by no other key', async () => {
    const { visit } = await jobs()
    expect(await Promise.all(['a', 'a', '__proto__', 'constructor', '__proto__'].map((key) => visit(key)))).toEqual([
      'a#1',
      'a#1',
      '__proto__#2',
      'constructor#3',
      '__proto__#2',
    ])
  })

  it('is disposed once it has been unused for idle, and never while in use', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })
    const { visit, events } = await jobs({ idle: 1000 })
    const work = gate()
    const held = visit('held', work)
    await visit('a')
    vi.advanceTimersByTime(999)
    await visit('a')
    vi.advanceTimersByTime(999)
    expect(events).toEqual([])
    vi.advanceTimersByTime(1)
    expect(events).toEqual(['a#2'])
    work.open()
    await held
    vi.advanceTimersByTime(1000)
    expect([events, await visit('a')]).toEqual([['a#2', 'held#1'], 'a#3'])
  })

  it('is evicted least recently used first, and max is a hard bound', async () => {
    const { visit, events, container } = await jobs({ max: 2 })
    for (const key of ['a', 'b', 'a', 'c']) await visit(key)
    expect(events).toEqual(['b#2'])
    const work = gate()
    const held = [visit('a', work), visit('c', work)]
    await expect(visit('d')).rejects.toMatchObject({ code: 'FST_SCOPES_FULL', statusCode: 503 })
    expect([await visit('a'), container.openScopes().byKind]).toEqual(['a#1', { job: 2, tenant: 2 }])
    work.open()
    await Promise.all(held)
    expect(await visit('d')).toBe('d#4')
  })

  it('builds no backlog behind disposers that are slow, and logs those that fail', async () => {
    const { Tenant } = tenants({ max: 2 })
    const [stuck, { logger, entries }] = [gate(), recordingLogger()]
    const container = await boot(
      [
        bind(Pool)
          .toFactory([], () => ({}))
          .per(Tenant)
          .onDestroy(() => entries.length > 0 || stuck),
      ],
      { logger },
    )
    const visit = (key) => container.runInScope((scope) => scope.enter(Tenant, key) ?? scope.resolve(Pool))
    for (const key of 'abcd') await visit(key)
    expect(await failureCode(visit('e'))).toBe('FULL')
    stuck.fail(new Error('disposer'))
    await turns()
    await visit('e')
    expect(entries.map(({ err }) => err.message)).toEqual(['disposer', 'disposer'])
  })

  it('can be ended by hand: at once if unused, else after its users, with newcomers getting a new one', async () => {
    const { visit, events, container, Tenant } = await jobs()
    const work = gate()
    const held = visit('b', work)
    await visit('a')
    for (const key of ['a', 'b', 'b', 'never opened']) await container.endScope(Tenant, key)
    expect([events, await visit('b')]).toEqual([['a#2'], 'b#3'])
    work.open()
    await held
    expect(events).toEqual(['a#2', 'b#1'])
  })

  it('ends at shutdown after the scopes that use it and before the singletons', async () => {
    const { binds, events, Tenant } = tenants()
    const container = await boot([
      binds,
      bind(Work)
        .toFactory([Pool], () => 'work')
        .perRequest()
        .onDestroy((one) => events.push(one)),
    ])
    const scope = container.createScope()
    scope.enter(Tenant, 'a')
    await scope.resolveAsync(Work)
    await container.dispose()
    expect(events).toEqual(['work', 'a#1', 'config'])
  })

  it('within another keeps equal keys apart, and ends with its outer one', async () => {
    const { binds, events, Tenant, recorded } = tenants()
    const User = defineScope('user', { key: () => 'unused', within: Tenant })
    const container = await boot([binds, recorded(bind(Cache), User)])
    const visit = (tenant) =>
      container.runInScope(
        async (scope) =>
          scope.enter(Tenant, tenant) ??
          scope.enter(User, 'u') ??
          ((await scope.resolveAsync(Pool)) && scope.resolveAsync(Cache)),
      )
    expect([await visit('a'), await visit('b'), await visit('a')]).toEqual(['u#2', 'u#4', 'u#2'])
    await container.endScope(Tenant, 'a')
    await container.endScope(User, 'b', 'u')
    expect([events, container.openScopes().byKind]).toEqual([['u#2', 'a#1', 'u#4'], { tenant: 1 }])
    await expect(container.endScope(User, 'u')).rejects.toThrow('one for each of: tenant, user')
  })

  it('is where its services’ own units of work are', async () => {
    const { Tenant } = tenants()
    const container = await boot([
      bind(Work)
        .toFactory([scopeKey(Tenant)], (key) => key)
        .perRequest(),
      bind(Pool)
        .toFactory([owned(Work)], (work) => work)
        .per(Tenant),
    ])
    const work = await container.runInScope((scope) => scope.enter(Tenant, 'a') ?? scope.resolve(Pool))
    expect(work().value).toBe('a')
  })

  it('must be entered by a job, under one key', async () => {
    const { container, Tenant } = await jobs()
    const scope = container.createScope()
    expect(await failureCode(scope.resolveAsync(Pool))).toBe('NO_SCOPE')
    scope.enter(Tenant, 'a')
    scope.enter(Tenant, 'a')
    expect([
      await failureCode(() => scope.enter(Tenant, 'b')),
      await failureCode(() => scope.createScope(Tenant)),
    ]).toEqual(['INVALID_SUPPLY', 'INVALID_OPTION'])
  })

  it('leaves memory flat under a million distinct keys, and lets the process exit', async () => {
    const { open, live, growth } = JSON.parse(await runFixture('flood', '--expose-gc', '--max-old-space-size=96'))
    expect([open, live]).toEqual([10_000, 10_000])
    expect(growth).toBeLessThan(2_000_000)
  }, 60_000)
})

describe('a request’s key', () => {
  it('is read on first use, after authentication', async () => {
    const { binds } = tenants({ key: (request) => request.user })
    const preHandler = async (request) => Object.assign(request, { user: 'ada' })
    const { get } = await serve({
      binds,
      routes: (app) =>
        app.get(
          '/',
          { preHandler },
          injected([Pool], (pool) => pool),
        ),
    })
    expect([await (await get()).text(), await (await get()).text()]).toEqual(['ada#1', 'ada#1'])
  })

  it.each(['', 'tenant=', 'tenant=a&tenant=b', `tenant=${'x'.repeat(257)}`])(
    'gets a 400 that names the kind for ?%s',
    async (query) => {
      const { get } = await serve({
        binds: tenants().binds,
        options: { settings: { NODE_ENV: 'production' } },
        routes: (app) =>
          app.get(
            '/',
            injected([Pool], (pool) => pool),
          ),
      })
      const response = await get(`/?${query}`)
      expect([response.status, (await response.json()).message]).toEqual([
        400,
        'The tenant key must be a string of 1 to 256 characters.',
      ])
    },
  )

  it('gets a 503 while every scope is held by a request', async () => {
    const stop = pause()
    const { get } = await serve({
      binds: tenants({ max: 1 }).binds,
      routes: (app) =>
        app.get(
          '/',
          injected([Pool], async (pool) => (await stop.wait()) ?? pool),
        ),
    })
    const first = get('/?tenant=a')
    await stop.reached
    expect((await get('/?tenant=b')).status).toBe(503)
    stop.resume()
    expect((await first).status).toBe(200)
  })
})

describe('a tenant that was entered by hand', () => {
  const Tenant = defineScope('tenant', { key: () => 'from the request' })
  const Team = defineScope('team', { key: () => 'sales', within: Tenant })
  const binds = [
    bind(Pool)
      .toFactory([scopeKey(Tenant)], (key) => key)
      .per(Tenant),
    bind(Cache)
      .toFactory([Pool], (key) => key)
      .per(Team),
  ]
  const answerOf = async (handler) =>
    (await (await serve({ binds, routes: (app) => app.get('/', handler) })).get()).json()
  const inUnit = (scope, key) => scope.runInScope((unit) => unit.createScope().resolve(key))

  it('stays when its scope is ended, also in units', async () => {
    const handler = async ({ scope, server }) => {
      scope.enter(Tenant, 'entered')
      await server.container.endScope(Tenant, 'entered')
      return [scope.resolve(Pool), await inUnit(scope, Pool), await inUnit(scope, Cache)]
    }
    expect(await answerOf(handler)).toEqual(['entered', 'entered', 'entered'])
  })

  it('in a unit holds for the units and the kinds within it, whatever the request joins meanwhile', async () => {
    const handler = ({ scope }) =>
      scope.runInScope(async (unit) => {
        unit.enter(Tenant, 'entered')
        return [await inUnit(unit, Cache), scope.resolve(Cache), await inUnit(unit, Cache), unit.resolve(Cache)]
      })
    expect(await answerOf(handler)).toEqual(['entered', 'from the request', 'entered', 'entered'])
  })
})
