import { Readable } from 'node:stream'
import { describe, expect, it } from 'vitest'
import { serveHandler, writing } from '../../support/answers.js'
import { unitOf } from '../../support/http.js'
import { Work, workOf } from '../../support/ledger.js'

describe('scope.fail()', () => {
  it('rolls back behind a 200 that it leaves alone, and tells the disposer why', async () => {
    const reason = new Error('refused')
    const { get, stored, steps, ended } = await serveHandler(
      writing((request) => unitOf(request) && (request.scope.fail(reason) ?? 'ok')),
    )
    const response = await get()
    expect([response.status, await response.text(), steps[0]]).toEqual([200, 'ok', 'roll back'])
    expect([(await ended()).error, stored]).toEqual([reason, []])
  })

  it('stops a commit by hand, a running unit of work and afterCommit', async () => {
    const { get, stored, idle } = await serveHandler(
      writing(async ({ scope }) => {
        scope.afterCommit(() => stored.push('mail'))
        const running = scope.runInScope((unit) => unit.resolve(Work).write('unit'))
        scope.fail()
        const attempts = [scope.commit(), running]
        return (await Promise.allSettled(attempts)).map(({ reason }) => reason.code)
      }),
    )
    expect(await (await get()).json()).toEqual(['FST_SCOPES_FAILED', 'FST_SCOPES_FAILED'])
    await idle()
    expect(stored).toEqual([])
  })

  it('in a stream lets the response end, and keeps its late work from committing', async () => {
    async function* rows(request) {
      yield 'a'
      workOf(request).write('late')
      request.scope.fail()
      yield 'failed'
    }
    const { get, stored, idle, logs } = await serveHandler((request) => Readable.from(rows(request)))
    expect(await (await get()).text()).toBe('afailed')
    await idle()
    expect([stored, logs]).toEqual([[], []])
  })
})
