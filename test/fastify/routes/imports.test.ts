import { all, bind, defineModule, route, routeModule, servicesOf, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { start } from '../../support/applications.js'
import { boot, codeOf, moduleOf, problemsOf, rejection } from '../../support/boot.js'

const deny = async (_request, reply) => reply.code(401).send()
class Users {
  list = () => ['ada']
}
const services = { binds: [bind(Users).perRequest()], exports: [Users] }
const users = defineModule({ name: 'users', ...services, routes: [route('GET', '/users', Users, 'list')] })
const guard = (name, fields) => defineModule({ name, setup: (app) => app.addHook('onRequest', deny), ...fields })

describe('an import that leaves routes unguarded', () => {
  const bySetup = defineModule({ name: 'users', ...services, setup: (app) => app.get('/users', () => []) })
  const mail = (imported) => defineModule({ name: 'mail', imports: [imported] })
  const admin = (inner = users) => routeModule('/admin', guard('admin', { imports: [inner] }))
  const LAYOUTS = {
    'from the root’s import': (take) => ({ imports: [mail(take(users))], routes: [admin()] }),
    'routes that a setup adds': (take) => ({ imports: [mail(take(bySetup))], routes: [admin(bySetup)] }),
    'from another mount': (take) => ({ routes: [admin(), routeModule('', mail(take(users)))] }),
    'from under a guard further up': (take) => ({
      imports: [mail(take(users))],
      routes: [
        routeModule(
          '/admin',
          guard('admin', { routes: [routeModule('', defineModule({ name: 'staff', imports: [users] }))] }),
        ),
      ],
    }),
    'of a module that is mounted': (take) => ({
      imports: [mail(take(users))],
      routes: [routeModule('/admin', guard('admin', { routes: [routeModule('', users)] }))],
    }),
  }

  describe.each(Object.entries(LAYOUTS))('%s', (_how, layout) => {
    it('keeps its routes, with one warning that names them, the import and the fix', async () => {
      const { app, statuses, warnings } = await start(layout((module) => module))
      expect(await statuses('/users')).toEqual([200])
      expect(warnings).toEqual([
        expect.stringMatching(/mail imports users, which serves GET \/users.*servicesOf\(users\)/s),
      ])
      expect(app.container.describe().warnings[0]).toContain('mail imports users')
    })

    it('is an error under strict', async () => {
      expect(
        (
          await rejection(
            start(
              layout((module) => module),
              { strict: true },
            ),
          )
        ).problems.map(codeOf),
      ).toEqual(['UNGUARDED'])
    })

    it('is cured by servicesOf', async () => {
      expect(await (await start(layout(servicesOf), { strict: true })).statuses('/users', '/admin/users')).toEqual([
        404, 401,
      ])
    })
  })

  it('is not reported for a module without routes, nor for one mounted twice', async () => {
    const core = defineModule({ name: 'core', ...services, setup: () => {} })
    const api = guard('api', { imports: [core, users] })
    expect(
      (await start({ imports: [core], routes: [routeModule('/v1', api), routeModule('/v2', api)] })).warnings,
    ).toEqual([])
  })
})

it('servicesOf gives the exports, may be exported in turn, and runs no setup', async () => {
  const inner = defineModule({ name: 'inner', imports: [users], exports: [users], setup: expect.unreachable })
  const { app, statuses } = await start({
    imports: [defineModule({ name: 'outer', imports: [servicesOf(inner)], exports: [inner] })],
  })
  expect([app.container.has(Users), await statuses('/users')]).toEqual([true, [404]])
})

it('a global module is seen by all, below their own and their imports, and starts first', async () => {
  const [Name, Seen] = [token('Name'), token('Seen')]
  const giving = (name, fields) => defineModule({ name, binds: [bind(Name).toValue(name)], exports: [Name], ...fields })
  const seeing = (name, binds, imports = []) =>
    defineModule({ name, imports, binds: [binds, bind(Seen).toAlias(Name).append()] })
  const container = await boot(
    moduleOf([], {
      imports: [
        seeing('bare', []),
        seeing('own', bind(Name).toValue('own')),
        seeing('importer', [], [giving('import')]),
        seeing('default', bind(Name).toValue('default').ifMissing()),
        defineModule({ name: 'far', imports: [giving('global', { global: true })] }),
      ],
    }),
  )
  expect([container.resolve(all(Seen)), container.describe().modules[0].name]).toEqual([
    ['global', 'own', 'import', 'global'],
    'global',
  ])
})

it('a job can see what a feature module sees', async () => {
  const feature = defineModule({ name: 'feature', binds: [bind(Users).perRequest()] })
  const container = await boot(moduleOf([], { imports: [feature] }))
  const list = (scope) => scope.resolve(Users).list()
  expect(await container.runInScope(list, { module: feature })).toEqual(['ada'])
  expect(await container.runInScope((job) => job.runInScope(list, { module: feature }))).toEqual(['ada'])
  await expect(container.runInScope(list)).rejects.toThrow('not exported')
  await expect(container.runInScope(list, { module: users })).rejects.toThrow('a module of this application')
})

it('modules that import each other get an error that shows the split', async () => {
  const [problem] = await problemsOf(defineModule({ name: 'orders', imports: [servicesOf(undefined)] }))
  expect(problem.message).toMatch(/import each other.*orders-core.*imports: \[orders-core\]/s)
})
