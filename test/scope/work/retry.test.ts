import { bind, ScopesError, token } from 'fastify-scopes'
import { describe, expect, it, vi } from 'vitest'
import { boot, gate, recordingLogger, rejection, turns } from '../../support/boot.js'
import { GET } from '../../support/http.js'
import { ledger, refusing, serveLedger, Work } from '../../support/ledger.js'

const conflict = new Error('conflict')
const Other = token('Other')
const HOUR = 3_600_000
const other = (onCommit) =>
  bind(Other)
    .toFactory([], () => ({}))
    .perRequest()
    .onCommit(onCommit)

describe.each(['job', 'unit'])('retry of a %s', (kind) => {
  async function setUp(...more) {
    const { binding, stored, steps } = ledger()
    const container = await boot([binding, ...more], recordingLogger())
    const run = (work, retry) =>
      kind === 'job'
        ? container.runInScope(work, { retry })
        : container.runInScope((scope) => scope.runInScope(work, { retry }))
    return { container, run, stored, steps }
  }

  it('runs each attempt in a new scope, after the last has rolled back', async () => {
    const { run, stored, steps } = await setUp()
    const retry = vi.fn(() => 1)
    const work = (scope) => {
      const attempt = retry.mock.calls.length + 1
      steps.push(`attempt ${attempt}`)
      const tx = scope.resolve(Work).write(attempt)
      if (attempt === 1) scope.waitUntil(turns())
      if (attempt === 1) throw conflict
      return attempt === 2 ? refusing(tx) : 'placed'
    }
    expect(await run(work, retry)).toBe('placed')
    expect({
      stored,
      steps: steps.join(),
      asked: retry.mock.calls.map(([{ message }, attempt]) => [message, attempt]),
    }).toEqual({
      stored: [3],
      steps: 'attempt 1,roll back,close,attempt 2,roll back,close,attempt 3,commit,close',
      asked: [
        ['conflict', 1],
        ['disk full', 2],
      ],
    })
  })

  it('ends with the last error when retry gives false', async () => {
    const work = vi.fn(() => Promise.reject(conflict))
    const error = await rejection((await setUp()).run(work, (_error, attempt) => attempt < 3 && 0))
    expect([error, work.mock.calls.length]).toEqual([conflict, 3])
  })

  const lose = () => Promise.reject(new ScopesError('FST_SCOPES_COMMIT_UNKNOWN', 'lost'))
  const store = () => {}
  it.each([
    ['an unknown commit', other(lose), (scope) => scope.resolve(Other)],
    ['another instance’s commit', other(store), (scope) => [refusing(scope.resolve(Work)), scope.resolve(Other)]],
    [
      'an earlier callback of its commit',
      other(store).onCommit(() => Promise.reject(conflict)),
      (scope) => scope.resolve(Other),
    ],
    [
      'a commit by hand',
      other(store),
      (scope) => scope.resolve(Other) && scope.commit().then(() => Promise.reject(conflict)),
    ],
    [
      'the commit of a unit inside',
      other(store),
      (scope) => scope.runInScope((unit) => unit.resolve(Other)).then(() => Promise.reject(conflict)),
    ],
    [
      'an unknown unit that was caught',
      other(lose),
      (scope) => scope.runInScope((unit) => unit.resolve(Other)).catch(() => Promise.reject(conflict)),
    ],
  ])('never follows %s', async (_what, binding, work) => {
    const retry = vi.fn(() => 0)
    await rejection((await setUp(binding)).run(work, retry))
    expect(retry.mock.calls).toEqual([])
  })

  it('counts as work while it waits, and stops waiting when the container closes', async () => {
    const { container, run } = await setUp()
    const [waiting, idle] = [gate(), vi.fn()]
    const failed = rejection(
      run(
        () => Promise.reject(conflict),
        () => waiting.open() ?? HOUR,
      ),
    )
    await waiting
    const becameIdle = container.idle().then(idle)
    await turns()
    expect(idle.mock.calls).toEqual([])
    await Promise.all([container.dispose(), becameIdle])
    expect(await failed).toBe(conflict)
  })

  it.each([true, undefined, Number.NaN, -1, '5', Promise.resolve(1)])(
    'refuses the delay %o, and keeps the error',
    async (delay) => {
      const { code, cause } = await rejection(
        (await setUp()).run(
          () => Promise.reject(conflict),
          () => delay,
        ),
      )
      expect({ code, cause }).toEqual({ code: 'FST_SCOPES_INVALID_OPTION', cause: conflict })
    },
  )

  it('must be a function', async () => {
    await expect((await setUp()).run(expect.unreachable, 3)).rejects.toThrow('The option retry must be a function')
  })
})

it('a unit stops waiting when the client leaves', async () => {
  const [waiting, work] = [gate(), vi.fn(() => Promise.reject(conflict))]
  const retry = () => waiting.open() ?? HOUR
  const { send, idle } = await serveLedger({
    routes: (app) => app.get('/', ({ scope }) => scope.runInScope(work, { retry })),
  })
  const client = await send(GET())
  await waiting
  await client.leave()
  await idle()
  expect(work.mock.calls.length).toBe(1)
})

it('a unit is not tried again once the work around it has failed', async () => {
  const { binding, stored } = ledger()
  const job = (scope) =>
    rejection(scope.runInScope((unit) => unit.resolve(Work).write('row') && scope.fail(conflict), { retry: () => 0 }))
  expect([await (await boot([binding])).runInScope(job), stored]).toEqual([conflict, []])
})

it('a unit in waitUntil is tried again although the code that started it has thrown', async () => {
  const { binding, stored } = ledger()
  const conflicts = [true, false]
  const audit = (unit) => Object.assign(unit.resolve(Work).write('audit'), { refuses: conflicts.shift() })
  const job = (scope) => scope.waitUntil(scope.runInScope(audit, { retry: () => 0 })) ?? Promise.reject(conflict)
  await rejection((await boot([binding])).runInScope(job))
  expect(stored).toEqual(['audit'])
})
