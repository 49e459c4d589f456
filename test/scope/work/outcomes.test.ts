import { Readable } from 'node:stream'
import { bind, injected, owned, ScopesError, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { boot, recordingLogger, rejection, turns } from '../../support/boot.js'
import { ledger, refusing, serveLedger, Work, workOf } from '../../support/ledger.js'

const [Upload, Other] = [token('Upload'), token('Other')]
const made = (key) => bind(key).toFactory([], () => ({}))
const throwing = (text) => () => Promise.reject(new Error(text))

function uploads(lifetime = 'perRequest') {
  const events = []
  const upload = made(Upload)
    [lifetime]()
    .onRollback(() => events.push('deleted'))
    .onDestroy((_upload, { committed, unknown }) => events.push(unknown ? 'unknown' : `committed: ${committed}`))
  return { upload, events }
}

describe('a service with only onRollback', () => {
  it.each([
    ['is older than the commit', (scope) => [scope.resolve(Upload), scope.resolve(Work)][1]],
    ['is newer than the commit', (scope) => [scope.resolve(Work), scope.resolve(Upload)][0]],
    ['is in an owned scope', (scope) => [scope.resolve(Work), scope.resolve(owned(Upload))()][0]],
  ])('that %s ends as that commit does', async (_where, use) => {
    const { upload, events } = uploads('perScope')
    const container = await boot([upload, ledger().binding])
    await container.runInScope(use)
    await rejection(container.runInScope((scope) => refusing(use(scope))))
    expect(events).toEqual(['committed: true', 'deleted', 'committed: false'])
  })

  it.each([
    ['is rolled back if nothing was stored before the stream', false, ['deleted', 'committed: false']],
    ['is kept if work was stored before the stream', true, ['committed: true']],
  ])('%s, whose own commit fails', async (_what, storesFirst, expected) => {
    const { upload, events } = uploads()
    const handler = injected([Upload], (_upload, request) => {
      if (storesFirst) request.scope.resolve(Other)
      return Readable.from(
        (async function* () {
          yield 'a'
          refusing(workOf(request))
        })(),
      )
    })
    const other = made(Other)
      .perRequest()
      .onCommit(() => {})
    const { get, idle } = await serveLedger({ binds: [upload, other], routes: (app) => app.get('/', handler) })
    await rejection(async () => (await get()).text())
    await idle()
    expect(events).toEqual(expected)
  })
})

it('a resource and its callbacks end one way', async () => {
  const events = []
  const lend = async (use) => {
    const tx = {}
    await use(tx)
    if (tx.refuses) throw new Error('conflict')
  }
  const binding = bind(Other)
    .toResource([], lend)
    .perRequest()
    .onCommit(() => events.push('check'))
    .onRollback(() => events.push('undo'))
    .onDestroy((_tx, { committed }) => events.push(committed))
  const container = await boot([binding])
  await container.runInScope((scope) => scope.resolveAsync(Other))
  await rejection(container.runInScope(async (scope) => refusing(await scope.resolveAsync(Other))))
  expect(events).toEqual(['check', true, 'check', 'undo', false])
})

it('every callback that throws is reported', async () => {
  const binding = made(Other).perRequest().onRollback(throwing('a')).onRollback(throwing('b'))
  const scope = (await boot([binding.onDestroy(throwing('c')).onDestroy(throwing('d'))])).createScope()
  scope.resolve(Other)
  expect((await rejection(scope.dispose())).errors.map(({ message }) => message)).toEqual(['a', 'b', 'c', 'd'])
})

describe('a commit whose outcome is unknown', () => {
  const unknown = () => new ScopesError('FST_SCOPES_COMMIT_UNKNOWN', 'The connection was lost.')
  const place = (scope, mail) => {
    scope.resolve(Work)
    scope.afterCommit(function sendReceipt() {
      mail.push('receipt')
    })
    return 'ok'
  }

  it.each([
    ['the request’s', (scope, mail) => place(scope, mail), unknown],
    [
      'wrapped by a library',
      (scope, mail) => place(scope, mail),
      () => new Error('query failed', { cause: unknown() }),
    ],
    ['by hand and caught', (scope, mail) => place(scope, mail) && scope.commit().catch(() => 'ok'), unknown],
    ['a unit’s', (scope, mail) => scope.runInScope((unit) => place(unit, mail)), unknown],
  ])('(%s) gives a 500 with its code in production, and undoes nothing', async (_whose, act, error) => {
    const [{ upload, events }, mail] = [uploads(), []]
    const { get, idle, steps, logs } = await serveLedger({
      commit: () => Promise.reject(error()),
      binds: [upload],
      options: { settings: { NODE_ENV: 'production' } },
      routes: (app) =>
        app.get(
          '/',
          injected([Upload], (_upload, { scope }) => act(scope, mail)),
        ),
    })
    const response = await get()
    const { code } = await response.json()
    await idle()
    expect({ status: response.status, code, steps, events, mail }).toEqual({
      status: 500,
      code: 'FST_SCOPES_COMMIT_UNKNOWN',
      steps: ['close'],
      events: ['unknown'],
      mail: [],
    })
    expect(logs.flatMap(({ undone }) => undone ?? []).sort()).toEqual([
      'afterCommit callback 1 (sendReceipt)',
      'the onRollback of Upload',
    ])
  })

  it('still rolls back a transaction that had yet to commit', async () => {
    const { binding, steps } = ledger()
    const lost = made(Other)
      .perRequest()
      .onCommit(() => Promise.reject(unknown()))
    const container = await boot([binding, lost], recordingLogger())
    await rejection(container.runInScope((scope) => [scope.resolve(Work), scope.resolve(Other)]))
    expect(steps).toEqual(['roll back', 'close'])
  })
})

describe('disposeTimeout', () => {
  const hang = () => new Promise(() => {})

  it.each([
    ['a commit, which is then unknown', (binding) => binding.onCommit(hang), true],
    ['a rollback', (binding) => binding.onRollback(hang), undefined],
  ])('bounds %s', async (_what, hanging, unknown) => {
    const outcomes = []
    const binding = hanging(made(Other).perRequest()).onDestroy((_other, outcome) => outcomes.push(outcome.unknown))
    const { logger, entries } = recordingLogger()
    const container = await boot([binding], { logger, closeTimeout: 10, disposeTimeout: 10 })
    const scope = container.createScope()
    scope.resolve(Other)
    if (unknown) void scope.commit()
    await turns(1)
    await container.dispose()
    expect({ outcomes, named: entries[0].service }).toEqual({ outcomes: [unknown], named: 'Other' })
  })
})
