import { bind, lazyAsync, optional, token } from 'fastify-scopes'
import { verifyModule } from 'fastify-scopes/testing'
import { expect, it } from 'vitest'
import { moduleOf } from '../support/boot.js'
import { faultsOf, matching } from '../support/wiring.js'

const [Cache, Db, Orders] = ['Cache', 'Db', 'Orders'].map((name) => token(name))
const holding = (dependency) =>
  bind(Cache)
    .toFactory([dependency], () => 1)
    .singleton()
const db = bind(Db).toAsyncFactory([], async () => 1)

it.each([
  ['directly', Db, 'Db'],
  ['optionally', optional(Db), 'Db'],
  ['lazily', lazyAsync(Db), 'Db'],
  ['through another', Orders, 'Orders'],
])('a singleton that holds an asynchronous service %s is told to use currentAsync', (_how, dependency, name) => {
  const module = moduleOf([holding(dependency), db.perRequest(), bind(Orders).toFactory([Db], () => 1)])
  expect(faultsOf(module)).toEqual(matching(`inject currentAsync\\(${name}\\)`))
})

it('so is one that holds an asynchronous service that would commit', () => {
  const { warnings } = verifyModule(moduleOf([holding(Db), db.transient().onCommit(() => {})]))
  expect(warnings[0]).toMatch(/currentAsync\(Db\) or ownedAsync\(Db\)/)
})
