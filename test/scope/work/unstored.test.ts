import { Readable } from 'node:stream'
import { bind, current, defineScope, lazy, owned, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { boot, gate, problemsOf, recordingLogger, turns } from '../../support/boot.js'
import { GET } from '../../support/http.js'
import { ledger, serveLedger, Work, workOf } from '../../support/ledger.js'

const [Orders, Buffer] = [token('Orders'), token('Buffer')]
const orders = (dep = Work) => bind(Orders).toFactory([dep], (work) => ({ work }))
const buffer = bind(Buffer)
  .toFactory([lazy(Work)], (work) => ({ work }))
  .perScope()
  .onCommit(({ work }) => work().write('flushed'))

function batchWith(scope, key) {
  const batch = scope.createScope()
  batch.resolve(key)
  return batch
}

/** The services that the errors in a job's log name. Each must also name the remedy. */
async function reportedBy(job, lifetime = 'perRequest') {
  const { logger, entries } = recordingLogger()
  const container = await boot([ledger().binding[lifetime](), orders().perRequest(), buffer], { logger })
  await container.runInScope(job).catch(() => {})
  for (const { level, message, services } of entries) {
    expect([level, message]).toEqual(['error', expect.stringMatching(`${services[0]}.*runInScope`)])
  }
  return entries.flatMap(({ services }) => services)
}

describe('a commit by hand that cannot store something is logged', () => {
  it.each([
    ['it is resolved again', (scope) => scope.resolve(Work)],
    ['a service that holds it is resolved', (scope) => scope.resolve(Orders)],
    ['a nested scope resolves it', (scope) => scope.createScope().resolve(Orders)],
    ['the code has kept it', () => {}],
    ['an onCommit is about to resolve it', (scope) => scope.resolve(Buffer)],
  ])('when an instance has committed and %s', async (_how, again) => {
    const job = async (scope) => {
      scope.resolve(Work)
      await scope.commit()
      again(scope)
      await scope.commit()
    }
    expect(await reportedBy(job)).toEqual(['Work'])
  })

  it('when the write comes while the request’s commit is running', async () => {
    const committing = gate()
    const handler = (request) => {
      request.scope.waitUntil(committing.then(() => workOf(request).write('report') && request.scope.commit()))
      return workOf(request) && 'ok'
    }
    const { get, idle, logs } = await serveLedger({
      commit: () => committing.open() ?? turns(),
      routes: (app) => app.get('/', handler),
    })
    await get()
    await idle()
    expect(logs.map(({ services }) => services)).toEqual([['Work']])
  })

  it.each([
    ['an owned scope', (scope) => scope.resolve(owned(Orders))().commit()],
    ['a nested scope', (scope) => batchWith(scope, Work).commit()],
  ])('on %s whose transaction is the job’s', async (_which, job) => {
    expect(await reportedBy(job)).toEqual(['Work'])
  })
})

it.each([
  ['stays open', (scope) => scope.createScope().resolve(Work)],
  ['is disposed', (scope) => batchWith(scope, Work).dispose()],
  ['is owned and disposed', (scope) => scope.resolve(owned(Work))().dispose()],
])('work that is left in a nested scope that %s is logged', async (_how, job) => {
  expect(await reportedBy(job, 'perScope')).toEqual(['Work'])
})

it.each([
  [
    'reading behind a commit',
    async (scope) => scope.resolve(Work) && scope.afterCommit(() => scope.resolve(Orders)),
    'perRequest',
  ],
  [
    'a new instance for each commit',
    async (scope) => {
      for (const batch of [scope.createScope(), scope.createScope()]) await (batch.resolve(Work) && batch.commit())
    },
    'perScope',
  ],
  ['a batch that commits into the job’s transaction', (scope) => batchWith(scope, Buffer).commit(), 'perRequest'],
  ['a nested scope that calls fail()', (scope) => batchWith(scope, Work).fail(), 'perScope'],
  ['work left in a job that fails', (scope) => scope.createScope().resolve(Work) && scope.fail(), 'perScope'],
])('%s is quiet', async (_what, job, lifetime) => {
  expect(await reportedBy(job, lifetime)).toEqual([])
})

describe('a committing binding that never commits', () => {
  const Tenant = defineScope('tenant', { key: () => 'acme' })
  const transient = ledger().binding.transient()
  const lent = bind(Work).toResource([], (use) => use(new Work()))

  it.each([
    ['a singleton', [ledger().binding.singleton()], ['Work']],
    ['held by a singleton', [transient, orders().singleton()], ['Orders', 'Work']],
    ['held lazily by a tenant', [transient, orders(lazy(Work)).per(Tenant)], ['Orders', 'Work']],
    ['a resource that a singleton holds', [lent.transient(), orders().singleton()], ['Orders', 'Work']],
  ])('being %s, is a warning that only the newer strict refuses', async (_what, binds, path) => {
    const { logger, entries } = recordingLogger()
    await boot(binds, { strict: true, logger })
    expect(entries.map(({ message }) => message)).toEqual([expect.stringContaining('never runs')])
    expect((await problemsOf(binds, { strict: '0.3' })).map((problem) => problem.path)).toEqual([path])
  })

  it.each([
    ['owned', [transient, orders(owned(Work)).singleton()]],
    ['current', [ledger().binding, orders(current(Work)).singleton()]],
    ['a resource’s own lifetime', [lent.singleton(), orders().singleton()]],
  ])('is not suspected behind %s', async (_what, binds) => {
    expect((await boot(binds, { strict: '0.3' })).has(Orders)).toBe(true)
  })
})

it('fail() on a nested scope whose transaction is the job’s is logged', async () => {
  expect(await reportedBy((scope) => batchWith(scope, Orders).fail())).toEqual(['Work'])
})

describe('a success that is sent during a unit of work', () => {
  const write = (unit) => turns().then(() => unit.resolve(Work))

  it.each([
    [
      'by that unit is a warning, once',
      1,
      ({ scope }, reply) => scope.runInScope((unit) => write(unit).then(() => reply.send('ok'))),
    ],
    [
      'that runs in waitUntil is quiet',
      0,
      ({ scope }, reply) => scope.waitUntil(scope.runInScope(write)) ?? reply.send('ok'),
    ],
    [
      'as a stream is quiet',
      0,
      ({ scope }, reply) => scope.runInScope((unit) => write(unit).then(() => reply.send(Readable.from(['ok'])))),
    ],
    ['that stores nothing is quiet', 0, ({ scope }, reply) => scope.runInScope(() => reply.send('ok'))],
  ])('%s', async (_what, count, handler) => {
    const { get, idle, logs } = await serveLedger({ routes: (app) => app.get('/', handler) })
    for (const _time of [1, 2]) await (await get()).text()
    await idle()
    expect(logs.map(({ msg }) => msg)).toEqual(Array(count).fill(expect.stringContaining('GET / sent a success while')))
  })
})

describe('afterCommit for work that was stored before a stream', () => {
  async function leaveStream(during) {
    const [waiting, woken, mailed] = [gate(), gate(), gate()]
    const handler = (request) => {
      workOf(request).write('order')
      request.scope.afterCommit(() => mailed.open('mail'))
      return Readable.from(
        (async function* () {
          yield 'hello'
          during(request)
          waiting.open()
          await woken
        })(),
      )
    }
    const server = await serveLedger({ binds: [buffer], routes: (app) => app.get('/', handler) })
    const client = await server.send(GET())
    await waiting
    await client.leave()
    return { ...server, woken, mailed }
  }

  it('runs when the client leaves, although the stream’s code is still waiting', async () => {
    const { mailed, woken } = await leaveStream(() => {})
    expect(await mailed).toBe('mail')
    woken.open()
  })

  it('is logged as dropped when the stream’s own work is rolled back', async () => {
    const { woken, idle, logs } = await leaveStream(({ scope }) => scope.resolve(Buffer))
    woken.open()
    await idle()
    expect(logs.map(({ msg }) => msg)).toContainEqual(expect.stringContaining('afterCommit() callbacks did not run'))
  })
})
