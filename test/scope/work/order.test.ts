import { bind, current, factory, lazy, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { boot, gate, recordingLogger, rejection, turns } from '../../support/boot.js'
import { ledger, refusing, Work } from '../../support/ledger.js'

const [Tx, Outbox, Between, Other] = ['Tx', 'Outbox', 'Between', 'Other'].map((name) => token(name))

describe('a service commits', () => {
  async function orderOf(depsOf, use, between = []) {
    const order = []
    const committing = (key, deps = []) =>
      bind(key)
        .toFactory(deps, (dep) => ({ dep }))
        .perRequest()
        .onCommit(() => order.push(key))
    const container = await boot([...[Tx, Outbox, Other].map((key) => committing(key, depsOf.get(key))), between])
    await container.runInScope(use)
    return order
  }

  it.each([lazy, factory, current])('before what it depends on through %o', async (form) => {
    const use = (scope) => [scope.resolve(Other), scope.resolve(Outbox).dep()]
    expect(await orderOf(new Map([[Outbox, [form(Tx)]]]), use)).toEqual([Outbox, Tx, Other])
  })

  it('before what a singleton that it uses reaches through current', async () => {
    const between = bind(Between)
      .toFactory([current(Tx)], (tx) => tx)
      .singleton()
    const use = (scope) => scope.resolve(Outbox).dep()
    expect(await orderOf(new Map([[Outbox, [Between]]]), use, between)).toEqual([Outbox, Tx])
  })

  it('after its own consumer, when both move ahead', async () => {
    const deps = new Map().set(Outbox, [lazy(Tx)]).set(Other, [Outbox])
    expect(await orderOf(deps, (scope) => [scope.resolve(Other), scope.resolve(Tx)])).toEqual([Other, Outbox, Tx])
  })

  it('newest first where two depend on each other', async () => {
    const deps = new Map().set(Outbox, [lazy(Tx)]).set(Tx, [Outbox])
    expect(await orderOf(deps, (scope) => scope.resolve(Tx))).toEqual([Tx, Outbox])
  })
})

describe('afterCommit in a nested scope', () => {
  async function eventsOf(work, lifetime = 'perRequest') {
    const { binding, steps } = ledger()
    const container = await boot([binding[lifetime]()], recordingLogger())
    const job = async (scope) => {
      const batch = scope.createScope().createScope()
      const tx = batch.resolve(Work)
      batch.afterCommit(() => steps.push('mail'))
      await work(batch, tx, scope)
      steps.push('job over')
    }
    await container.runInScope(job).catch(() => {})
    return steps.filter((step) => step !== 'close')
  }

  it('waits for the job, whether or not that scope commits or ends first', async () => {
    for (const work of [() => {}, (batch) => batch.commit(), (batch) => batch.dispose()]) {
      expect(await eventsOf(work)).toEqual(['job over', 'commit', 'mail'])
    }
  })

  it('is dropped when the job fails', async () => {
    expect(await eventsOf((batch, tx) => refusing(tx) && batch.commit())).toEqual(['job over', 'roll back'])
  })

  it('is dropped when the nested scope’s own work is not stored', async () => {
    expect(await eventsOf((batch) => batch.dispose(), 'perScope')).toEqual(['roll back', 'job over'])
    expect(await eventsOf(() => {}, 'perScope')).toEqual(['job over', 'roll back'])
  })

  it('waits for the nested scope’s own commit where that comes later', async () => {
    const later = (batch) => batch.waitUntil(turns().then(() => batch.commit()))
    expect(await eventsOf(later, 'perScope')).toEqual(['job over', 'commit', 'mail'])
  })
})

it('current means the unit in each of its callbacks', async () => {
  const [seen, done] = [[], gate()]
  const note = (name) => (tx) => seen.push([name, tx.who() === tx.own])
  const binding = bind(Tx)
    .toFactory([current(Other), Other], (who, own) => ({ who, own }))
    .perRequest()
    .onCommit(note('onCommit'))
    .onRollback(note('onRollback'))
    .onDestroy(note('onDestroy'))
  const other = bind(Other).toFactory([], () => ({}))
  const container = await boot([binding, other.perRequest()])
  await container.runInScope(async (scope) => {
    scope.resolve(Other)
    await rejection(scope.runInScope((unit) => unit.resolve(Tx) && Promise.reject(new Error('planned'))))
    await scope.runInScope((unit) => {
      const tx = unit.resolve(Tx)
      unit.afterCommit(() => done.open(note('afterCommit')(tx)))
    })
    await done
  })
  expect(seen).toEqual(['onRollback', 'onDestroy', 'onCommit', 'afterCommit', 'onDestroy'].map((name) => [name, true]))
})

it('current works in jobs that began before anything had asked for it', async () => {
  const other = bind(Other).toFactory([], () => ({}))
  const container = await boot([other.perRequest()])
  const job = async (scope) => (await turns(1)) ?? scope.resolve(current(Other))() === scope.resolve(Other)
  expect(await Promise.all([container.runInScope(job), container.runInScope(job)])).toEqual([true, true])
})
