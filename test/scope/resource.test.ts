import { AsyncLocalStorage } from 'node:async_hooks'
import { bind, defineScope, injected, owned, ownedAsync, token } from 'fastify-scopes'
import { describe, expect, it, vi } from 'vitest'
import { boot, failureCode, gate, recordingLogger, rejection, turns } from '../support/boot.js'
import { serve } from '../support/http.js'

const [Tx, Other] = [token('Tx'), token('Other')]

/** A library's `transaction(callback)`. */
function lender(commit = () => {}) {
  const sent = []
  const transaction = async (work) => {
    await turns(1)
    sent.push('BEGIN')
    try {
      await work({ then: expect.unreachable, [Symbol.dispose]: expect.unreachable })
    } catch (error) {
      await turns(1)
      sent.push('ROLLBACK')
      throw error
    }
    await turns(1)
    await commit()
    sent.push('COMMIT')
  }
  return { sent, transaction }
}

const bound = (lend, lifetime = 'perRequest') => bind(Tx).toResource([], lend)[lifetime]()
const holder = bind(Other).toFactory([Tx], (tx) => ({ tx }))
const using = (container, finish = () => {}) =>
  container.runInScope(async (scope) => void (await finish(scope, await scope.resolveAsync(Other))))

describe('toResource', () => {
  it('commits with the scope, rolls back with it, and leaves the instance alone', async () => {
    const { sent, transaction } = lender()
    const container = await boot([bound(transaction), holder])
    await using(container)
    await expect(using(container, () => Promise.reject(new Error('no stock')))).rejects.toThrow('no stock')
    await using(container, (scope) => scope.fail())
    const left = container.createScope()
    await left.resolveAsync(Other)
    await left.dispose()
    expect(sent).toEqual(['BEGIN', 'COMMIT', ...Array(3).fill(['BEGIN', 'ROLLBACK']).flat()])
  })

  it('builds its consumer in the asynchronous context of the resolve, and not in the lender’s', async () => {
    const context = new AsyncLocalStorage()
    const lend = (use) => context.run('lender', () => lender().transaction(use))
    const container = await boot([bound(lend), bind(Other).toFactory([Tx], () => context.getStore())])
    const seen = await context.run('caller', () => container.runInScope((scope) => scope.resolveAsync(Other)))
    expect(seen).toBe('caller')
  })

  it('makes a failed COMMIT a failed commit', async () => {
    const error = new Error('serialization failure')
    const { transaction } = lender(() => Promise.reject(error))
    expect(await rejection(using(await boot([bound(transaction), holder])))).toBe(error)
  })

  it('runs the binding’s own callbacks inside the lender’s', async () => {
    const { sent, transaction } = lender()
    const binding = bound(transaction)
      .onCommit(() => sent.push('check'))
      .onRollback(() => sent.push('undo'))
    const container = await boot([binding, holder])
    await using(container)
    await using(container, (scope) => scope.fail())
    expect(sent).toEqual(['BEGIN', 'check', 'COMMIT', 'BEGIN', 'undo', 'ROLLBACK'])
  })

  it.each(['singleton', 'lazySingleton'])('of a %s lasts until the container closes', async (lifetime) => {
    const { sent, transaction } = lender()
    const container = await boot([bound(transaction, lifetime), holder])
    await using(container, (scope) => scope.fail())
    expect(sent).toEqual(['BEGIN'])
    await container.dispose()
    expect(sent).toEqual(['BEGIN', 'COMMIT'])
  })

  it('in an owned scope follows its parent', async () => {
    const { sent, transaction } = lender()
    const container = await boot([bound(transaction, 'perScope'), holder])
    await container.runInScope(async (scope) => void (await scope.resolve(ownedAsync(Other))()))
    expect(sent).toEqual(['BEGIN', 'COMMIT'])
    expect(await failureCode(() => container.resolve(owned(Other)))).toBe('ASYNC')
  })

  it('is rolled back if it arrives after its scope has ended', async () => {
    const { sent, transaction } = lender()
    const scope = (await boot([bound(transaction), holder])).createScope()
    const pending = failureCode(scope.resolveAsync(Other))
    await scope.dispose()
    expect(await pending).toBe('ENDED')
    await vi.waitFor(() => expect(sent).toEqual(['BEGIN', 'ROLLBACK']))
  })

  it.each([
    ['rejects before use', () => Promise.reject(new Error('no connection')), /no connection/],
    ['throws before use', () => JSON.parse('{'), /JSON/],
    ['never calls use', async () => {}, /callback of Tx ended without calling use/],
    ['calls use twice', (use) => Promise.all([use(1), use(2)]), /callback of Tx called use\(\) twice/],
    ['calls use again to retry its commit', (use) => use(1).then(() => use(2).catch(() => {})), /twice/],
    ['does not wait for use', async (use) => void use(1), /callback of Tx ended while the instance was still in use/],
    [
      'times out by itself',
      (use) => Promise.race([use(1), turns(1).then(() => Promise.reject(new Error('timeout')))]),
      /still in use/,
    ],
  ])('whose callback %s is an error', async (_what, lend, message) => {
    await expect(using(await boot([bound(lend), holder]), () => turns())).rejects.toThrow(message)
  })

  it('that has ended early lets nothing else commit', async () => {
    const [timeout, commit] = [gate(), vi.fn()]
    const container = await boot([
      bound((use) => Promise.race([use(1), timeout])),
      holder.perRequest().onCommit(commit),
    ])
    const error = await rejection(using(container, () => timeout.fail(new Error('expired')) ?? turns()))
    expect([error.cause.message, commit.mock.calls]).toEqual(['expired', []])
  })

  it('reports a ROLLBACK that fails for a reason of its own', async () => {
    const { logger, entries } = recordingLogger()
    const container = await boot(
      [bound((use) => use(1).catch(() => Promise.reject(new Error('connection lost')))), holder],
      { logger },
    )
    await expect(using(container, () => Promise.reject(new Error('no stock')))).rejects.toThrow('no stock')
    expect(entries[0].err.message).toContain('Tx: connection lost')
  })
})

describe('a resource whose lender has ended', () => {
  const refuseAsync = (work) => {
    if (work()?.then) throw new TypeError('The callback may not return a promise')
  }
  const deep = async (depth, work) => (depth === 0 ? refuseAsync(work) : await deep(depth - 1, work))

  /** Lends a new object each time. `end()` makes the newest lender give up. */
  function expiring() {
    const lent = []
    const lend = (use) => Promise.race([use({ number: lent.push(gate()) }), lent.at(-1)])
    return { lend, end: () => lent.at(-1).open() ?? turns() }
  }

  it.each([
    ['at once', (use) => refuseAsync(() => use({}))],
    ['through many promises', (use) => deep(20, () => use({}))],
    ['in a later turn', (use) => turns(1).then(() => deep(20, () => use({})))],
    ['from a callback', (use) => new Promise((end) => setImmediate(() => end(deep(20, () => use({})))))],
  ])('%s does not reach the handler', async (_when, lend) => {
    const handler = vi.fn(() => 'ok')
    const { get } = await serve({ binds: [bound(lend)], routes: (app) => app.get('/', injected([Tx], handler)) })
    expect({ code: (await (await get()).json()).code, calls: handler.mock.calls }).toEqual({
      code: 'FST_SCOPES_RESOURCE',
      calls: [],
    })
  })

  it.each(['perRequest', 'lazySingleton'])(
    'is not handed out again as a %s, nor is what holds it',
    async (lifetime) => {
      const { lend, end } = expiring()
      const scope = (await boot([bound(lend, lifetime), holder.perRequest()], recordingLogger())).createScope()
      await scope.resolveAsync(Other)
      await end()
      expect([await failureCode(scope.resolveAsync(Tx)), await failureCode(scope.resolveAsync(Other))]).toEqual([
        'RESOURCE',
        'RESOURCE',
      ])
    },
  )

  it('while a later dependency is being made fails that resolve', async () => {
    const { lend, end } = expiring()
    const Slow = token('Slow')
    const container = await boot([
      bound(lend),
      bind(Slow).toAsyncFactory([], end),
      bind(Other).toFactory([Tx, Slow], () => 'made'),
    ])
    expect(await failureCode(container.createScope().resolveAsync(Other))).toBe('RESOURCE')
  })

  it('is made anew for its tenant, and so is what held it', async () => {
    const Tenant = defineScope('tenant', { key: () => 'acme' })
    const { lend, end } = expiring()
    const binds = [bind(Tx).toResource([], lend).per(Tenant), holder.per(Tenant)]
    const { get } = await serve({
      binds,
      routes: (app) =>
        app.get(
          '/',
          injected([Other], ({ tx }) => tx),
        ),
    })
    const number = async () => (await (await get()).json()).number
    expect([await number(), await number(), (await end()) ?? (await number())]).toEqual([1, 1, 2])
  })
})
