import { asFunction, createContainer as createAwilix } from 'awilix'
import { all, bind, bindAll, defineModule, importFolder, modulesIn, optional, selfBinding, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { boot, codeOf, failureCode, problemsOf, rejection } from '../support/boot.js'
import { Repository } from './fixtures/services/base.js'
import * as nested from './fixtures/services/nested/orders.js'
import { Users } from './fixtures/services/users.js'

const folder = (name) => importFolder(new URL(`fixtures/${name}`, import.meta.url))
const singleton = (binding) => binding.singleton()

describe('conventions', () => {
  it('bind a folder’s classes by base, in order of path, with one instance under class and base', async () => {
    const container = await boot(bindAll(await folder('services'), { base: Repository, as: singleton }))
    const [first, second, ...more] = container.resolve(all(Repository))
    expect(first).toBe(container.resolve(nested.Orders))
    expect(second).toBe(container.resolve(Users))
    expect([more, container.has(nested.SmtpMailer), container.has(Repository)]).toEqual([[], false, false])
  })

  it('bind a namespace by predicate, and resolve a base to its only implementation', async () => {
    const container = await boot(bindAll(nested, { where: (type) => type.name.endsWith('Mailer'), as: singleton }))
    expect(container.resolve(nested.Mailer)).toBe(container.resolve(nested.SmtpMailer))
    expect(container.has(nested.Orders)).toBe(false)
  })

  it('load a folder of plug-in modules', async () => {
    const container = await boot(defineModule({ name: 'app', imports: modulesIn(await folder('plug-ins')) }))
    expect(container.resolve(all(Repository))).toEqual(['a', 'b'])
  })

  it('name the file or folder that fails to load', async () => {
    expect((await rejection(folder('broken'))).message).toMatch(/report\.js: no licence$/)
    expect((await rejection(folder('absent'))).message).toMatch(/^Could not load .*absent/)
  })
})

describe('a fallback', () => {
  class Leaf {}
  class Branch {
    static inject = [Leaf]
    constructor(readonly leaf) {}
  }
  const Root = token('Root')
  const needing = (key) => bind(Root).toFactory([key], (got) => got)

  it('binds concrete classes to themselves only on request, and only at boot', async () => {
    expect((await problemsOf([needing(Branch)])).map(codeOf)).toEqual(['MISSING'])
    const container = await boot([needing(Branch)], { fallback: selfBinding })
    expect(container.resolve(Root).leaf).toBeInstanceOf(Leaf)
    expect(await failureCode(() => container.resolve(class Late {}))).toBe('MISSING')
    expect((await boot([needing(optional(Leaf))], { fallback: selfBinding })).resolve(Root)).toBeUndefined()
  })

  it('does not get round a module’s privacy', async () => {
    const hidden = defineModule({ name: 'hidden', binds: [bind(Leaf)] })
    const app = defineModule({ name: 'app', imports: [hidden], binds: [needing(Leaf)] })
    expect((await problemsOf(app, { fallback: selfBinding })).map(codeOf)).toEqual(['NOT_EXPORTED'])
  })

  it('bridges to awilix, which keeps its own instances', async () => {
    const legacy = createAwilix().register({
      mailer: asFunction(() => ({ [Symbol.dispose]: expect.unreachable })).singleton(),
    })
    const fallback = (key) =>
      legacy.hasRegistration(key.name) ? bind(key).toValue(legacy.resolve(key.name)) : undefined
    const container = await boot([needing(token('mailer'))], { fallback })
    expect(await container.runInScope((scope) => scope.resolve(Root))).toBe(legacy.resolve('mailer'))
    expect((await problemsOf([needing(token('other'))], { fallback })).map(codeOf)).toEqual(['MISSING'])
  })
})
