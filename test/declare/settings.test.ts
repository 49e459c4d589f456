import { inspect } from 'node:util'
import { asBoolean, asInteger, asNumber, asText, asUrl, bind, optional, profile, setting, token } from 'fastify-scopes'
import { describe, expect, it, vi } from 'vitest'
import { z } from 'zod'
import { boot, failureCode, problemsOf, rejection } from '../support/boot.js'

const Value = token('Value')
const using = (...deps) => [bind(Value).toFactory(deps, (...values) => values)]
const read = async (dependency, X) => (await boot(using(dependency), { settings: { X } })).resolve(Value)[0]

describe('a setting', () => {
  it.each([
    [asNumber, ' 1.5\r', 1.5],
    [asNumber, '-2e3', -2000],
    [asNumber, 0, 0],
    [asInteger, '+8080 ', 8080],
    [asBoolean, 'TRUE', true],
    [asBoolean, ' 1\r', true],
    [asBoolean, 'Off', false],
    [asBoolean, false, false],
    [asText, ' a b\r', 'a b'],
    [asUrl, ' postgres://db/shop\r', new URL('postgres://db/shop')],
    [z.coerce.number(), '3', 3],
    [z.string().default('none'), undefined, 'none'],
    [undefined, ' as it is ', ' as it is '],
  ])('is read by %o from %j', async (parser, raw, expected) => {
    expect(await read(setting('X', parser), raw)).toEqual(expected)
  })

  it.each([
    ...['', ' ', '0x10', '1,5', 'Infinity', '12px'].map((raw) => [asNumber, raw]),
    [asInteger, '1.5'],
    [asBoolean, ''],
    [asBoolean, 'maybe'],
    [asText, '\r'],
    [asUrl, 'localhost:5432'],
    [Number, ''],
    [Number, 'abc'],
    [Number, undefined],
    [z.coerce.number(), ''],
    [async () => 1, '1'],
  ])('is refused by %o for %j', async (parser, X) => {
    const problems = await problemsOf(using(setting('X', parser)), { settings: { X } })
    expect(problems.map(({ code }) => code)).toEqual(['FST_SCOPES_SETTING'])
  })

  it('takes its default, or is undefined if optional, when absent or blank', async () => {
    for (const raw of [undefined, '', ' \r']) {
      expect(await read(setting('X', asNumber, { default: 7 }), raw)).toBe(7)
      expect(await read(optional(setting('X', asNumber)), raw)).toBeUndefined()
    }
  })

  it('reports a schema that throws as the parser’s failure, without the value', async () => {
    const validate = (text) => JSON.parse(text)
    const error = await rejection(read(setting('X', { '~standard': { validate } }), 'hunter2'))
    expect(error.message).toMatch(/parser/)
    expect(inspect([error, error.problems], { depth: null, showHidden: true })).not.toContain('hunter2')
  })

  it('comes from the environment by default', async () => {
    vi.stubEnv('SCOPES_TEST', 'from env')
    expect((await boot([])).resolve(setting('SCOPES_TEST'))).toBe('from env')
    expect(await failureCode(async () => (await boot([])).resolve(setting('toString')))).toBe('SETTING')
  })

  it('is reported with all the others, by name and without its value', async () => {
    const quoting = z.string().refine(() => false, { error: ({ input }) => `bad ${input}` })
    const deps = [setting('A'), setting('B', asUrl), setting('C', JSON.parse), setting('D', quoting), setting('A')]
    const error = await rejection(boot(using(...deps), { settings: { B: 'hunter2', C: 'hunter2', D: 'hunter2' } }))
    expect(error.problems.map(({ message }) => message.split('\n')[0])).toEqual([
      'The setting A is not set.',
      'The setting B is not valid.',
      'The setting C is not valid.',
      'The setting D is not valid.',
    ])
    expect(inspect([error, error.problems], { depth: null, showHidden: true })).not.toContain('hunter2')
  })
})

describe('a profile', () => {
  const to = (result) => [bind(Value).toValue(result)]
  const chosen = async (binds, options) => (await boot(binds, options)).resolve(optional(Value))

  it('is chosen by name, by default that of NODE_ENV', async () => {
    const binds = [profile('production', to('real')), profile(['test', 'ci'], to('fake'))]
    expect(await chosen(binds, { settings: { NODE_ENV: 'production' } })).toBe('real')
    expect(await chosen(binds, { profiles: ['ci'] })).toBe('fake')
    expect(await chosen(binds, { profiles: [] })).toBeUndefined()
  })

  it.each([
    { NODE_ENV: 'production ' },
    { NODE_ENV: 'production\r' },
    { '\uFEFFNODE_ENV': 'production' },
    { '\nNODE_ENV': 'production' },
  ])('is chosen by %j', async (settings) =>
    expect(await chosen(profile('production', to('real')), { settings })).toBe('real'),
  )

  it.each([
    ...['false', 'FALSE\r', ' 0', 'no', 'n', 'Off', ''].map((text) => [text, 'real']),
    ...['true', '1', 'sandbox'].map((text) => [text, 'fake']),
  ])('takes a setting of %j without a parser for %s', async (FAKE, expected) => {
    expect(await chosen(profile(setting('FAKE'), to('fake'), to('real')), { settings: { FAKE } })).toBe(expected)
  })

  it('that names several spellings is no mistake under strict', async () => {
    const options = { settings: { NODE_ENV: 'test' }, strict: true }
    expect(await chosen(profile(['Test', 'test'], to('fake')), options)).toBe('fake')
  })

  it('is chosen by a setting, and nests', async () => {
    const binds = profile(setting('CACHE', asBoolean), profile('eu', to('eu'), to('world')), to('off'))
    expect(await chosen(binds, { settings: { CACHE: 'yes' }, profiles: ['eu'] })).toBe('eu')
    expect(await chosen(binds, { settings: { CACHE: 'yes' } })).toBe('world')
    expect(await chosen(binds, { settings: { CACHE: '0' } })).toBe('off')
    expect(await chosen(binds, { settings: {} })).toBe('off')
    expect(await problemsOf(binds, { settings: { CACHE: 'perhaps' } })).toHaveLength(1)
  })

  it('that is not active is not checked', async () => {
    expect(await chosen(profile('production', using(setting('SECRET'))), { settings: {} })).toBeUndefined()
  })
})
