import Fastify from 'fastify'
import { bind, injected, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { boot, failureCode, gate, rejection, turns } from '../../support/boot.js'
import { pause } from '../../support/http.js'
import { ledger, refusing, serveLedger, Work, workOf } from '../../support/ledger.js'

const planned = new Error('planned')
const FAILURES = {
  'a throw': () => Promise.reject(planned),
  'an error status': (_request, reply) => reply.code(409).send('no'),
  'a returned error': () => planned,
  'fail()': ({ scope }) => scope.fail() ?? 'ok',
}

describe.each(Object.entries(FAILURES))('after %s', (_name, failing) => {
  async function afterFailure(act, isFirstUse = false) {
    const [answered, result] = [gate(), gate()]
    const handler = (request, reply) => {
      if (!isFirstUse) workOf(request).write('half')
      request.scope.waitUntil(answered.then(() => act(request)).then(result.open, result.open))
      return failing(request, reply)
    }
    const { get, stored, idle } = await serveLedger({ routes: (app) => app.get('/', handler) })
    await (await get()).text()
    answered.open()
    await idle()
    return { code: (await result)?.code, stored }
  }

  it.each([
    ['what the handler has written', (request) => request.scope.commit(), false],
    ['what is first made later', (request) => workOf(request).write('late') && request.scope.commit(), true],
    ['nothing at all', (request) => request.scope.commit(), true],
    ['a nested scope', (request) => request.scope.createScope().commit(), false],
  ])('a commit by hand of %s rejects', async (_what, act, isFirstUse) => {
    expect(await afterFailure(act, isFirstUse)).toEqual({ code: 'FST_SCOPES_FAILED', stored: [] })
  })

  it('a new unit of work is independent', async () => {
    const audit = ({ scope }) => scope.runInScope((unit) => void unit.resolve(Work).write('audit'))
    expect(await afterFailure(audit)).toEqual({ code: undefined, stored: ['audit'] })
  })

  it('the status is failed', async () => {
    expect((await afterFailure(({ scope }) => ({ code: scope.status }), true)).code).toBe('failed')
  })
})

describe('an error handler', () => {
  const serveFailing = (
    errorHandler,
    handler = (request) => workOf(request).write('half') && Promise.reject(planned),
  ) => serveLedger({ routes: (app) => app.get('/', { errorHandler }, handler) })

  it.each([
    ['the handler has opened the scope', undefined],
    ['it opens the scope itself', () => Promise.reject(planned)],
  ])('cannot commit when %s, and hears why', async (_when, handler) => {
    const { get, stored } = await serveFailing(async (_error, request) => {
      workOf(request).write('audit')
      const { message, cause } = await rejection(request.scope.commit())
      return { advises: message.includes('runInScope'), cause: cause.message }
    }, handler)
    expect({ body: await (await get()).json(), stored }).toEqual({
      body: { advises: true, cause: 'planned' },
      stored: [],
    })
  })

  it('starts a unit only once the failed work has given up its connection', async () => {
    const { get, stored, steps } = await serveFailing(async (_error, { scope }) => {
      await scope.runInScope((unit) => steps.push('unit') && unit.resolve(Work).write('audit'))
      return 'sorry'
    })
    await (await get()).text()
    expect({ stored, steps: steps.slice(0, 3) }).toEqual({ stored: ['audit'], steps: ['roll back', 'unit', 'commit'] })
  })

  it('starts its unit without a rollback while the handler is still running', async () => {
    const stop = pause()
    const { get, steps, idle } = await serveFailing(
      (_error, { scope }) => scope.runInScope(() => steps.push('unit') && 'sorry'),
      async (request, reply) => {
        workOf(request)
        reply.send(planned)
        await stop.wait()
        steps.push('handler')
      },
    )
    await (await get()).text()
    stop.resume()
    await idle()
    expect(steps).toEqual(['unit', 'handler', 'roll back', 'close'])
  })
})

describe('a unit that is running', () => {
  const unitBehind = (scope, go) => scope.runInScope(async (unit) => unit.resolve(Work).write('unit') && (await go))

  it.skipIf(!('handlerTimeout' in Fastify().initialConfig))('does not commit behind the 503 of a timeout', async () => {
    const go = gate()
    const { get, stored, idle } = await serveLedger({
      routes: (app) => app.get('/', { handlerTimeout: 10 }, ({ scope }) => unitBehind(scope, go)),
    })
    const { status } = await get()
    go.open()
    await idle()
    expect({ status, stored }).toEqual({ status: 503, stored: [] })
  })

  it('still commits when the code that started it throws', async () => {
    const go = gate()
    const handler = ({ scope }) => scope.waitUntil(unitBehind(scope, go)) ?? Promise.reject(planned)
    const { get, stored, idle } = await serveLedger({ routes: (app) => app.get('/', handler) })
    const { status } = await get()
    go.open()
    await idle()
    expect({ status, stored }).toEqual({ status: 500, stored: ['unit'] })
  })
})

it('the background work of a job that has thrown cannot commit it', async () => {
  const { binding, stored } = ledger()
  let late
  const job = (scope) => {
    scope.resolve(Work).write('half')
    late = failureCode(turns().then(() => scope.commit()))
    scope.waitUntil(late)
    throw planned
  }
  await rejection((await boot([binding])).runInScope(job))
  expect({ late: await late, stored }).toEqual({ late: 'FAILED', stored: [] })
})

it('a handler that catches a failed commit by hand does not answer with a success', async () => {
  const handler = injected(
    [Work],
    async (work, { scope }) => refusing(work) && (await scope.commit().catch(() => 'ok')),
  )
  const { get } = await serveLedger({ routes: (app) => app.get('/', handler) })
  expect((await get()).status).toBe(500)
})

it('the status is open until the last commit is over', async () => {
  const seen = []
  const Probe = token('Probe')
  const probe = bind(Probe)
    .toFactory([], () => ({}))
    .transient()
    .onCommit(({ scope }) => seen.push(`onCommit ${scope.status}`))
  const handler = async ({ scope }) => {
    await scope.commit()
    seen.push(`by hand ${scope.status}`)
    Object.assign(scope.resolve(Probe), { scope })
    scope.afterCommit(() => seen.push(`afterCommit ${scope.status}`))
    return ReadableStream.from(
      (async function* () {
        yield 'a'
        await turns()
        seen.push(`stream ${scope.status}`)
      })(),
    )
  }
  const { get, idle } = await serveLedger({ binds: [probe], routes: (app) => app.get('/', handler) })
  await (await get()).text()
  await idle()
  expect(seen).toEqual(['by hand open', 'onCommit open', 'stream open', 'afterCommit succeeded'])
})
