import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import {
  all,
  bind,
  decorate,
  defineModule,
  factory,
  injected,
  injectedHook,
  route,
  routeModule,
  scopesInspector,
  token,
} from 'fastify-scopes'
import { describe, expect, it, onTestFinished } from 'vitest'
import { boot, turns } from '../support/boot.js'
import { serve, Unit } from '../support/http.js'

const [Pool, Rule, Guard] = ['Pool', 'Rule', 'Guard'].map((name) => token(name))
const made = (key, ...deps) => bind(key).toFactory(deps, () => ({}))

describe('describe()', () => {
  it('gives modules, bindings, edges and what each route builds, as plain data', async () => {
    class Orders {
      static inject = [Pool, all(Rule), factory(Guard)]
      list() {}
    }
    const base = defineModule({
      name: 'base',
      binds: [
        bind(Pool)
          .toAsyncFactory([], async () => 1)
          .singleton(),
        made(Guard).perRequest(),
      ],
      exports: [Pool, Guard],
    })
    const orders = defineModule({
      name: 'orders',
      imports: [base],
      binds: [made(Rule).append()],
      routes: [route('GET', '/', Orders, 'list')],
    })
    const { app } = await serve({
      module: { imports: [base], routes: [routeModule('/orders', orders)] },
      routes: (app) =>
        app.register(async (child) =>
          child
            .addHook(
              'onRequest',
              injectedHook([Guard], () => {}),
            )
            .post(
              '/count',
              injected([Unit], () => 1),
            ),
        ),
    })
    const description = app.container.describe()
    const { modules, bindings, edges, routes, warnings } = description
    const name = (id) => bindings[id].name
    expect(JSON.parse(JSON.stringify(description))).toEqual(description)
    expect(modules.at(-1)).toEqual({
      id: 2,
      name: 'app',
      imports: ['base'],
      exports: [],
      mounts: [{ prefix: '/orders', module: 'orders' }],
    })
    expect(bindings.map((one) => `${one.module} ${one.name} ${one.lifetime} ${one.async}`).sort()).toEqual([
      'app Unit per request false',
      'base Guard per request false',
      'base Pool singleton true',
      'orders Orders per request false',
      'orders Rule transient false',
    ])
    expect(edges.map(({ from, to, kind }) => `${name(from)} ${kind} ${name(to)}`)).toEqual([
      'Orders direct Pool',
      'Orders all Rule',
      'Orders factory Guard',
    ])
    expect(routes.map(({ method, url, builds, uses }) => [method, url, builds.map(name), uses.map(name)])).toEqual([
      ['GET', '/orders', ['Orders', 'Rule', 'Guard'], ['Pool']],
      ['POST', '/count', ['Unit', 'Guard'], []],
    ])
    expect(warnings).toEqual([])
  })

  it('warns of a binding that only its decorator uses, and of a commit that cannot run', async () => {
    const container = await boot(
      defineModule({
        name: 'app',
        binds: [
          made(Rule),
          decorate(Rule).toFactory([Rule], (rule) => rule),
          made(Pool)
            .singleton()
            .onCommit(() => {}),
        ],
        exports: [Pool],
      }),
    )
    expect(container.describe().warnings.sort()).toEqual([
      expect.stringMatching(/^Pool .* onCommit that never runs/),
      expect.stringMatching(/^Rule .* nothing depends on it/),
    ])
  })
})

describe('diagnostics channels', () => {
  it('tell of a scope’s opening, commit, disposal failures and end', async () => {
    const seen = []
    for (const name of ['scope:open', 'scope:commit', 'disposal:error', 'scope:end']) {
      const listener = (event) => seen.push({ name, ...event })
      subscribe(`fastify-scopes:${name}`, listener)
      onTestFinished(() => unsubscribe(`fastify-scopes:${name}`, listener))
    }
    const error = new Error('disposer')
    const { get, ended } = await serve({
      commit: () => {},
      binds: [made(Guard, Unit).onDestroy(() => Promise.reject(error))],
      routes: (app) =>
        app.get(
          '/',
          injected([Guard], () => app.container.openScopes()),
        ),
    })
    expect(await (await get()).json()).toEqual({ total: 1, byKind: { request: 1 } })
    await ended()
    await turns()
    expect(seen.map(({ name, kind, request, service, error }) => [name, kind, request.url, service, error])).toEqual([
      ['scope:open', 'request', '/', undefined, undefined],
      ['scope:commit', 'request', '/', undefined, undefined],
      ['disposal:error', 'request', '/', 'Guard', error],
      ['scope:end', 'request', '/', undefined, undefined],
    ])
    expect(new Set(seen.map(({ scope }) => scope)).size).toBe(1)
  })
})

describe('the inspector', () => {
  const FILES = ['', 'main.js', 'dagre.js', 'graph.json', 'scopes.json']
  const statuses = (get, base, init) =>
    Promise.all(FILES.map(async (file) => (await get(`${base}/${file}`, init)).status))

  it('is off by default', async () => {
    expect(await statuses((await serve({})).get, '/_scopes')).toEqual(Array(5).fill(404))
  })

  it('sits wholly behind the hook it is given, and serves only its own files', async () => {
    const onRequest = async (request, reply) => (request.headers.admin ? undefined : reply.code(401).send())
    const { get } = await serve({ routes: (app) => app.register(scopesInspector, { path: '/admin/graph', onRequest }) })
    const admin = { headers: { admin: 'yes' } }
    expect([await statuses(get, '/admin/graph'), await statuses(get, '/admin/graph', admin)]).toEqual([
      Array(5).fill(401),
      Array(5).fill(200),
    ])
    expect((await get('/admin/graph', admin)).url).toMatch(/\/admin\/graph\/$/)
    for (const file of ['..%2Fcli.js', 'constructor'])
      expect((await get(`/admin/graph/${file}`, admin)).status).toBe(404)
  })
})
