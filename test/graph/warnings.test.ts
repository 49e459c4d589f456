import { cpSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { asText, bind, Controller, decorate, defineModule, Get, profile, setting, token } from 'fastify-scopes'
import { createTestApp, verifyModule } from 'fastify-scopes/testing'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { boot, codeOf, moduleOf, problemsOf, recordingLogger, rejection, turns } from '../support/boot.js'

const A = token('A')
const made = bind(A).toFactory([], () => ({}))
class Clock {}
class Report {
  static inject = [Clock]
  constructor(readonly clock) {}
}
function wrapped(link) {
  function Wrapper(...args) {
    return new Report(...args)
  }
  return link(Wrapper) && bind(Wrapper)
}
class Rule {}
class Vat extends Rule {}

describe.each([
  ['onCommit with no lifetime', [made.onCommit(() => {})], {}, /A commits.*\.perRequest\(\)/s],
  ['a resource with no lifetime', [bind(A).toResource([], (use) => use(1))], {}, /\.perRequest\(\)/],
  ['an async onCreate', [made.onCreate(async () => {})], {}, /onCreateAsync/],
  ['an async toFactory', [bind(A).toFactory([], async () => 1)], {}, /toAsyncFactory/],
  ['an unknown option', [], { overides: [] }, /"overides".*Did you mean overrides\?/s],
  ['an unknown session option', [], { session: { maxwait: 1 } }, /session\.maxWait\?/],
  ['a misspelt profile', profile('production', [made]), { settings: { NODE_ENV: 'Production.' } }, /production is off/],
  [
    'a required setting that is blank',
    [bind(A).toAlias(setting('SECRET'))],
    { settings: { SECRET: ' ' } },
    /SECRET is required, but it is blank/,
  ],
  [
    'a wrapper that shares its class’s prototype',
    [wrapped((fn) => Object.assign(fn, { prototype: Report.prototype }))],
    {},
    /Wrapper.*\.toSelf/s,
  ],
  ['a wrapper that shows nothing of its class', [wrapped((fn) => fn)], {}, /Wrapper.*\.toSelf/s],
  ['an empty base class with no source', [bind(Rule), bind(Vat)], {}, /abstract.*\.toClass\(Vat\)/s],
])('%s', (_what, binds, options, message) => {
  it('boots, with one warning in the log and in the description', async () => {
    const { logger, entries } = recordingLogger()
    const container = await boot(binds, { logger, ...options })
    expect(entries).toEqual([{ level: 'warn', message: expect.stringMatching(message) }])
    expect(container.describe().warnings[0]).toMatch(message)
  })

  it.each([true, '0.3'])('is an error under strict: %j', async (strict) => {
    expect((await problemsOf(binds, { strict, ...options })).map((problem) => problem.message)).toEqual([
      expect.stringMatching(message),
    ])
  })
})

it('strict accepts what is stated, and advice stays advice', async () => {
  const container = await boot(
    [
      made.transient().onCommit(() => {}),
      decorate(A)
        .toFactory([A], (a) => a)
        .onCommit(() => {}),
      bind(Rule).toSelf(),
      bind(Vat),
      bind(Clock).toAlias(setting('NOTE', asText, { default: '' })),
    ],
    { strict: true, settings: { NOTE: '' } },
  )
  expect(container.describe().warnings).toContain('Vat (module app) is bound, but nothing depends on it.')
})

it('strict refuses a version that it does not know', async () => {
  expect((await rejection(boot([], { strict: '0.4' }))).message).toMatch(/strict must be '0.3', true or false/)
  expect(() => verifyModule(moduleOf([]), { strict: '0.4' })).toThrow(/strict must be/)
})

it('the rejected promise of an onCreate is logged', async () => {
  const { logger, entries } = recordingLogger()
  await boot([made.singleton().onCreate(() => Promise.reject(new Error('cold')))], { logger })
  await turns()
  expect(entries.filter(({ err }) => err).map(({ err, message }) => [err.message, message])).toEqual([
    ['cold', expect.stringContaining('onCreateAsync')],
  ])
})

describe('a second copy of the library', () => {
  let [folder, other] = []
  beforeAll(async () => {
    const root = fileURLToPath(new URL('../..', import.meta.url))
    mkdirSync(`${root}.scratch`, { recursive: true })
    folder = mkdtempSync(`${root}.scratch/copy-`)
    cpSync(`${root}dist`, `${folder}/dist`, { recursive: true })
    other = await import(pathToFileURL(`${folder}/dist/index.js`).href)
  })
  afterAll(() => rmSync(folder, { recursive: true }))

  it.each([
    ['the root module', () => other.defineModule({ name: 'other' })],
    ['an import', () => moduleOf([], { imports: [other.defineModule({ name: 'other' })] })],
    ['a binding', () => moduleOf([other.bind(Clock)])],
    ['a key', () => moduleOf([bind(other.token('Other')).toValue(1)])],
    ['a dependency form', () => moduleOf([bind(A).toAlias(other.value(1))])],
    ['a route', () => moduleOf([], { routes: [other.route('GET', '/', Clock, 'now')] })],
    ['a kind of scope', () => moduleOf([made.per(other.defineScope('batch'))])],
  ])('is named as the cause for %s', async (_what, make) => {
    const error = await rejection(() => boot(make()))
    expect([error, ...error.problems].map(codeOf)).toContain('TWO_COPIES')
  })

  it('has its decorators and injected handlers work', async () => {
    class Reports {
      @Get('/') list() {}
    }
    Controller('/')(Reports)
    other.Controller('/reports', { onRequest: async (_request, reply) => reply.code(401).send() })(Reports)
    await using app = await createTestApp(
      defineModule({
        name: 'app',
        controllers: [Reports],
        binds: [bind(Clock).toAsyncFactory([], async () => 'noon')],
      }),
      {
        setup: (app) =>
          app.get(
            '/',
            other.injected([Clock], (clock) => clock),
          ),
      },
    )
    expect([(await app.inject('/reports')).statusCode, (await app.inject('/')).body]).toEqual([401, 'noon'])
  })
})
